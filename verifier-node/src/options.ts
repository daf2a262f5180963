import { isInteger, isName, validate, validateOptions } from "./validation.js";

/** The first three are required. They admit `undefined` so that `process.env` can fill them. */
export interface VerifierOptions {
  /** Where this service reaches Gatepost, with its mount path. */
  url: string | undefined;
  /** `gatepost clients add NAME` prints it. */
  clientId: string | undefined;
  clientSecret: string | undefined;
  /** What `gatepost keys show-secret` prints. Under HS256 only. */
  secret?: string | undefined;
  /** A second secret, to bridge a change of the first. */
  previousSecret?: string | undefined;
  /** What `iss` must be. By default, what Gatepost's discovery document says. */
  issuer?: string | undefined;
  /** What `aud` must be. For one resource, its URL as listed in `OAUTH_RESOURCES`. */
  audience?: string | undefined;
  /** The scopes that a resource's metadata tells clients to ask for. */
  scopesSupported?: readonly string[] | undefined;
  /** Accept a demo's credentials. Anyone can be an admin in a demo. */
  allowDemo?: boolean | undefined;
  /** Seconds without a sync, after which every answer is 503. Default: 30. */
  maxStaleness?: number | undefined;
  /** Seconds between polls of a Gatepost that does not wait for news. Default: 0.25. */
  pollInterval?: number | undefined;
  /** Seconds to wait for Gatepost, and for the first sync. Default: 3. */
  timeout?: number | undefined;
  /** Tokens whose signature is remembered. Default: 10,000. */
  cacheSize?: number | undefined;
  /** PEM, for a private certificate authority or a client certificate. */
  tls?: TlsOptions | undefined;
  /** Seconds since 1970. */
  clock?: (() => number) | undefined;
  /** Is told why Gatepost cannot be followed or asked. Default: `console.warn`. */
  log?: ((message: string) => void) | undefined;
}

export interface TlsOptions {
  ca?: string | Uint8Array;
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
}

export type Settings = Readonly<ReturnType<typeof settingsFrom>>;

const MIN_SECRET_BYTES = 32; // RFC 7518, section 3.2.
// Milliseconds, given by habit, would turn half a minute of staleness into eight hours.
const MAX_SECONDS = 3600;

export function settingsFrom(options: VerifierOptions) {
  const given: Partial<VerifierOptions> = { ...options };
  const settings = {
    url: text("url", given.url),
    clientId: text("clientId", given.clientId),
    clientSecret: text("clientSecret", given.clientSecret),
    secret: sharedSecret("secret", given.secret),
    previousSecret: sharedSecret("previousSecret", given.previousSecret),
    issuer: text("issuer", given.issuer),
    audience: text("audience", given.audience),
    scopesSupported: given.scopesSupported ?? [],
    allowDemo: given.allowDemo ?? false,
    maxStaleness: seconds("maxStaleness", given.maxStaleness ?? 30),
    pollInterval: seconds("pollInterval", given.pollInterval ?? 0.25),
    timeout: seconds("timeout", given.timeout ?? 3),
    cacheSize: given.cacheSize ?? 10_000,
    tls: given.tls,
    clock: given.clock ?? (() => Date.now() / 1000),
    log: logTo(given.log ?? warnOnConsole),
  };
  validateOptions("Verifier", options, Object.keys(settings));
  const { clientId, clientSecret, scopesSupported, cacheSize, clock } = settings;
  validate(
    isName(clientId) && isName(clientSecret),
    "clientId, clientSecret: `gatepost clients add NAME` prints both",
  );
  validate(
    Array.isArray(scopesSupported) && scopesSupported.every(isName),
    "scopesSupported: give an array of scopes",
  );
  // The text "false", straight from the environment, would let anyone be an admin.
  validate(typeof settings.allowDemo === "boolean", "allowDemo: give true or false");
  validate(
    settings.pollInterval < settings.maxStaleness,
    "maxStaleness: give a number of seconds above pollInterval",
  );
  validate(isInteger(cacheSize) && cacheSize > 0, "cacheSize: give a whole number above 0");
  validate(
    typeof clock === "function" && Number.isFinite(clock()),
    "clock: give a function that returns seconds since 1970",
  );
  if (settings.tls !== undefined) validateOptions("tls", settings.tls, ["ca", "cert", "key"]);
  return settings;
}

/** Empty if it was left out. */
function text(name: string, value: unknown = ""): string {
  validate(typeof value === "string", `${name}: give a string`);
  return value.trim();
}

function seconds(name: string, value: unknown): number {
  validate(
    typeof value === "number" && value > 0 && value <= MAX_SECONDS,
    `${name}: give a number of seconds (not milliseconds), above 0 and up to ${MAX_SECONDS}`,
  );
  return value;
}

function sharedSecret(name: string, value: unknown): string {
  const secret = text(name, value);
  validate(
    !/-----BEGIN |^(ssh-|ecdsa-sha2-)\S+ |"kty"/.test(secret),
    `${name}: this is a key file. Leave it out: public keys are fetched`,
  );
  validate(
    secret === "" || Buffer.byteLength(secret) >= MIN_SECRET_BYTES,
    `${name}: this is too short. Use what \`gatepost keys show-secret\` prints`,
  );
  return secret;
}

function warnOnConsole(message: string): void {
  console.warn(`gatepost-verify: ${message}`);
}

function logTo(log: (message: string) => void): (message: string) => void {
  validate(typeof log === "function", "log: give a function that takes a message");
  return (message) => {
    try {
      log(message);
    } catch {
      // A broken logger, such as an unbound method, must not stop the follower.
      warnOnConsole(message);
    }
  };
}
