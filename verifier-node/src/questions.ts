/** What only Gatepost knows: API keys and grants. Asked each time, so a change holds at once. */

import { AuthError } from "./errors.js";
import { type Claims, MAX_TOKEN_LENGTH } from "./tokens.js";
import { expectOk, NoAnswer, type Transport } from "./transport.js";
import { isRecord } from "./validation.js";

const CREDENTIAL = new RegExp(`^[!-~]{1,${MAX_TOKEN_LENGTH}}$`);
// Nothing that a server on the way could read as the path of another resource. No grant has such
// a name, nor one of over 200 characters.
// eslint-disable-next-line no-control-regex
const RESOURCE_NAME = /^(?!\.\.?$)[^/\x00-\x1f\p{Surrogate}]{1,200}$/u;

export function isApiKey(credential: unknown): boolean {
  return typeof credential === "string" && credential.startsWith("gp_");
}

export class Questions {
  readonly #transport: Transport;
  readonly #log: (message: string) => void;

  constructor(transport: Transport, log: (message: string) => void) {
    this.#transport = transport;
    this.#log = log;
  }

  async claimsOfApiKey(key: string): Promise<Claims> {
    const { payload } = await this.#ask("/auth/verify", key);
    if (!isRecord(payload) || payload.type !== "api_key") throw new AuthError("token_invalid");
    return payload as Claims;
  }

  async requireGrant(credential: string, resource: [string, string], role: string): Promise<void> {
    const refusal = new AuthError("grant_required", `Access denied. Required grant: ${role}`);
    if (!resource.every((name) => RESOURCE_NAME.test(name))) throw refusal;
    const path = resource.map(encodeURIComponent).join("/");
    await this.#ask(`/auth/access/${path}?role=${role}`, credential, refusal);
  }

  async #ask(
    path: string,
    credential: string,
    refusal?: AuthError,
  ): Promise<Record<string, unknown>> {
    if (!CREDENTIAL.test(credential)) throw new AuthError("token_invalid");
    try {
      const reply = await this.#transport.get(path, `Bearer ${credential}`);
      if (reply.status === 401) {
        const code = reply.body?.code;
        throw new AuthError(
          code === "token_expired" || code === "token_revoked" ? code : "token_invalid",
        );
      }
      if (refusal && [403, 422].includes(reply.status)) throw refusal;
      return expectOk(reply, "a verdict");
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      this.#log(`Cannot ask Gatepost: ${error.message}`);
      throw new AuthError("unavailable");
    }
  }
}
