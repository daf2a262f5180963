/** `Verifier`: the token check, kept current by Gatepost's revocation feed. */

import { AuthError } from "./errors.js";
import { Feed } from "./feed.js";
import { Follower } from "./follower.js";
import { type Settings, settingsFrom, type VerifierOptions } from "./options.js";
import { isApiKey, Questions } from "./questions.js";
import {
  metadataOf,
  type ProtectedResource,
  resourceAt,
  type ResourceMetadata,
} from "./resource.js";
import { checkProof, type GrantRole, type Proof, validateGrant, validateProof } from "./rights.js";
import type { CheckedToken, Claims } from "./tokens.js";
import { Transport } from "./transport.js";
import { Trust } from "./trust.js";
import { demandsIn, isInteger, validate } from "./validation.js";

export interface Status {
  /** Whether `verify` gives verdicts, rather than 503. */
  ready: boolean;
  /** Seconds since the revocations were last known to be complete. Null before the first sync. */
  staleness: number | null;
  revocations: number;
  /** Why the last attempt to sync failed. */
  error: string | null;
}

const dropped = new FinalizationRegistry<Follower>((follower) => {
  follower.stop();
});

/** Checks Gatepost's credentials. Make one for the life of the process. */
export class Verifier {
  /** Present if the audience is a URL. */
  readonly resource: ProtectedResource | undefined;
  // Private to the language, so that neither `console.log` nor `JSON.stringify` shows a secret.
  readonly #settings: Settings;
  readonly #trust: Trust;
  readonly #feed: Feed;
  readonly #questions: Questions;
  readonly #follower: Follower;

  constructor(options: VerifierOptions, ...rest: never[]) {
    const settings = settingsFrom(options);
    validate(rest.length === 0, "Verifier: give all options in one object");
    this.resource = resourceAt(settings.audience, settings.scopesSupported);
    const transport = new Transport(settings);
    this.#settings = settings;
    this.#trust = new Trust(transport, settings);
    this.#feed = new Feed(transport, settings);
    this.#questions = new Questions(transport, settings.log);
    this.#follower = new Follower(transport, this.#trust, this.#feed, settings);
    dropped.register(this, this.#follower);
  }

  /**
   * The claims of an access token or API key, in an object that is the caller's own.
   * Rejects with `AuthError`: 401 for a bad credential, 503 if no trustworthy answer can be given.
   */
  async verify(token: string, ...rest: never[]): Promise<Claims> {
    validate(rest.length === 0, "verify takes a token alone. Demands belong in a guard");
    try {
      const seen = this.#trust.tokens.recall(token);
      return seen && this.#isReady() ? this.#admit(seen) : await this.#verifyAnew(token);
    } catch (error) {
      throw this.nameResourceIn(error);
    }
  }

  /** Throws `AuthError` unless the latest proof is as strong and as recent as this. */
  checkProof(claims: Claims, ...rest: [proof?: Proof]): void {
    const proof = demandsIn("checkProof", rest, ["mfa", "maxAge"]);
    validateProof(proof);
    try {
      checkProof(claims, this.#settings.clock(), proof);
    } catch (error) {
      throw this.nameResourceIn(error);
    }
  }

  /** Rejects with `AuthError` unless `token` is valid, and its user holds this grant. */
  async checkAccess(
    token: string,
    resourceType: string,
    resourceId: string | number,
    ...rest: [grant?: { role?: GrantRole }]
  ): Promise<void> {
    const { role = "viewer" } = demandsIn("checkAccess", rest, ["role"]);
    validateGrant(resourceType, role);
    validate(
      typeof resourceId === "string" || isInteger(resourceId),
      "checkAccess: give the resource's id as a string or a whole number",
    );
    try {
      await this.#requireReady();
      // An API key is judged by the question itself. A token must also suit this audience.
      if (!isApiKey(token) || this.#trust.isForOneResource) await this.verify(token);
      if (this.#trust.isForOneResource) {
        // Gatepost would answer 401, and the client would sign in again to no avail.
        const message = "Access denied. A token for one resource carries no grants";
        throw new AuthError("grant_required", message);
      }
      await holdingProcess(
        this.#questions.requireGrant(token, [resourceType, String(resourceId)], role),
      );
    } catch (error) {
      throw this.nameResourceIn(error);
    }
  }

  /** Gatepost's `PUBLIC_URL`. Rejects with `AuthError` (503) until Gatepost has answered once. */
  async authorizationServer(): Promise<string> {
    if (!this.#trust.publicUrl) await this.#follower.hasTried();
    if (!this.#trust.publicUrl) throw new AuthError("unavailable");
    return this.#trust.publicUrl;
  }

  /** The document to serve at `resource.metadataPath` (RFC 9728). */
  async resourceMetadata(): Promise<ResourceMetadata> {
    return metadataOf(resourceOf(this), await this.authorizationServer());
  }

  /** Makes a refusal's `headers` point to that document, if there is one. Returns the error. */
  nameResourceIn<Thrown>(error: Thrown): Thrown {
    if (this.resource && error instanceof AuthError)
      error.resourceMetadata = this.resource.metadataUrl;
    return error;
  }

  /** For a readiness probe. It never waits. */
  status(): Status {
    const staleness = this.#staleness();
    return {
      ready: this.#isReady(),
      staleness: Number.isFinite(staleness) ? staleness : null,
      revocations: this.#feed.size,
      error: this.#follower.error,
    };
  }

  /** Stops following the feed. From then on `verify` answers 503. */
  close(): void {
    this.#follower.stop();
  }

  #staleness(): number {
    // By the wall clock, which unlike the monotonic one goes on while a machine is suspended.
    return Math.abs(this.#settings.clock() - this.#feed.syncedAt);
  }

  #isReady(): boolean {
    return this.#staleness() <= this.#settings.maxStaleness && !this.#follower.isStopped;
  }

  async #requireReady(): Promise<void> {
    if (!this.#isReady()) await this.#follower.hasTried();
    if (!this.#isReady()) throw new AuthError("unavailable");
    if (this.#trust.refusesAll) throw new AuthError("token_invalid");
  }

  /** Whatever can change while a token is remembered. */
  #admit(token: CheckedToken): Claims {
    if (token.claims.exp <= this.#settings.clock()) throw new AuthError("token_expired");
    if (this.#feed.ends(token)) throw new AuthError("token_revoked");
    return token.copyClaims();
  }

  async #verifyAnew(token: unknown): Promise<Claims> {
    await this.#requireReady();
    if (typeof token !== "string") throw new AuthError("token_invalid");
    if (isApiKey(token)) {
      // A key is good at every service, so this one could replay it at the others.
      if (this.#trust.isForOneResource) throw new AuthError("token_invalid");
      return holdingProcess(this.#questions.claimsOfApiKey(token));
    }
    const checked =
      (await this.#trust.tokens.check(token)) ?? (await this.#checkWithNewKeys(token));
    // Time has passed.
    if (!this.#isReady()) throw new AuthError("unavailable");
    return this.#admit(checked);
  }

  async #checkWithNewKeys(token: string): Promise<CheckedToken> {
    // Waiting for a Gatepost that is known to be away would only pile up requests.
    if (this.#follower.error) throw new AuthError("unavailable");
    await holdingProcess(this.#trust.refetchKeys());
    const checked = await this.#trust.tokens.check(token);
    if (checked) return checked;
    this.#trust.warnOfUnknownKey();
    throw new AuthError("token_invalid");
  }
}

export function resourceOf({ resource }: Verifier): ProtectedResource {
  validate(
    resource !== undefined,
    "audience: give this service's URL, as listed in OAUTH_RESOURCES",
  );
  return resource;
}

/** No request to Gatepost holds the process open, so a script would exit in mid-call. */
async function holdingProcess<Result>(work: Promise<Result>): Promise<Result> {
  const hold = setInterval(() => undefined, 60_000);
  try {
    return await work;
  } finally {
    clearInterval(hold);
  }
}
