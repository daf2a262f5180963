/** Which keys, issuer and audience a verifier believes in, as Gatepost publishes them. */

import { AuthError } from "./errors.js";
import { publicKeys, sharedKey } from "./keys.js";
import type { Settings } from "./options.js";
import { TokenCheck } from "./tokens.js";
import { expectOk, NoAnswer, type Transport } from "./transport.js";
import { isName } from "./validation.js";

const REFRESH_MS = 60_000;
// Anyone can make up a `kid`, and must not turn this service into a load on Gatepost.
const REFETCH_MS = 1000;

export class Trust {
  tokens: TokenCheck;
  readonly #transport: Transport;
  readonly #settings: Settings;
  #discovery: Record<string, unknown> = {};
  #basis = "";
  #loading: Promise<unknown> = Promise.resolve();
  #refetching: Promise<void> | undefined;
  #refreshAt = -Infinity;
  #refetchAt = -Infinity;
  #hasWarned = false;

  constructor(transport: Transport, settings: Settings) {
    this.#transport = transport;
    this.#settings = settings;
    this.tokens = new TokenCheck([], settings);
  }

  get refusesAll(): boolean {
    return Boolean(this.#discovery.demo) && !this.#settings.allowDemo;
  }

  /** Whether the audience is one of RFC 8707, and not that of Gatepost's ordinary tokens. */
  get isForOneResource(): boolean {
    const { audience } = this.#settings;
    return audience.includes(":") && audience !== this.#discovery.access_token_audience;
  }

  /** Not `issuer`, which `JWT_ISSUER` may have made something else. */
  get publicUrl(): string | undefined {
    const endpoint = this.#discovery.token_endpoint;
    return isName(endpoint) ? endpoint.replace(/\/auth\/token$/, "") : undefined;
  }

  async refresh(force: boolean): Promise<void> {
    if (!force && performance.now() < this.#refreshAt) return;
    const reply = await this.#transport.get("/.well-known/oauth-authorization-server");
    const refusedAll = this.refusesAll;
    this.#discovery = expectOk(reply, "the discovery document");
    if (this.refusesAll && !refusedAll) {
      this.#settings.log("Gatepost is in demo mode. Pass allowDemo: true to accept its tokens");
    }
    await this.#loadKeysInTurn();
    this.#refreshAt = performance.now() + REFRESH_MS;
  }

  /** For a token with an unknown `kid`. Callers who arrive together share one fetch. */
  async refetchKeys(): Promise<void> {
    if (performance.now() >= this.#refetchAt) {
      this.#refetchAt = Infinity;
      this.#refetching = this.#loadKeysInTurn().finally(() => {
        this.#refetchAt = performance.now() + REFETCH_MS;
      });
    }
    try {
      await this.#refetching;
    } catch {
      throw new AuthError("unavailable");
    }
  }

  warnOfUnknownKey(): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    this.#settings.log("A token names an unknown key. Under HS256, pass JWT_SECRET_KEY as secret");
  }

  /** One at a time, so that a slow reply cannot put an older key set back. */
  #loadKeysInTurn(): Promise<void> {
    const load = this.#loading.then(() => this.#loadKeys());
    this.#loading = load.catch(() => undefined);
    return load;
  }

  async #loadKeys(): Promise<void> {
    const settings = this.#settings;
    const published = expectOk(
      await this.#transport.get("/.well-known/jwks.json"),
      "the keys",
    ).keys;
    if (!Array.isArray(published)) throw new NoAnswer("the key set holds no list of keys");
    const issuer = settings.issuer || this.#discovery.issuer;
    const audience = settings.audience || this.#discovery.access_token_audience;
    // jose skips the check of a claim for which it is given nothing.
    if (!isName(issuer) || !isName(audience)) {
      throw new NoAnswer("the discovery document names no issuer or no audience");
    }
    // A new check starts with an empty cache, so the old one stays unless something changed.
    const basis = JSON.stringify([published, issuer, audience]);
    if (basis === this.#basis) return;
    const secrets = [settings.secret, settings.previousSecret].filter(isName);
    const keys = [...(await publicKeys(published)), ...(await Promise.all(secrets.map(sharedKey)))];
    this.tokens = new TokenCheck(keys, { ...settings, issuer, audience });
    this.#basis = basis;
  }
}
