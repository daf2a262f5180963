/** The keys that access tokens are checked against. */

import { createHmac } from "node:crypto";

import { type CryptoKey, importJWK } from "jose";

import { isRecord } from "./validation.js";

// Never HS256: whoever can read the published keys could then sign with one.
const PUBLIC_ALGORITHMS = ["ES256", "RS256", "EdDSA"];

/** A key and the one algorithm it is used with, whatever a token's header asks for. */
export interface VerificationKey {
  kid: string;
  algorithm: string;
  material: CryptoKey;
}

export async function sharedKey(secret: string): Promise<VerificationKey> {
  // Derived, so that each holder of the secret arrives at the same `kid` unaided.
  const kid = createHmac("sha256", secret).update("gatepost kid").digest("hex").slice(0, 16);
  // Given bytes, jose would import them again for each token.
  const hmac = { name: "HMAC", hash: "SHA-256" };
  const material = await crypto.subtle.importKey("raw", Buffer.from(secret), hmac, false, [
    "verify",
  ]);
  return { kid, algorithm: "HS256", material };
}

/** A kind of key from a later release must not take the others down with it. */
export async function publicKeys(published: unknown[]): Promise<VerificationKey[]> {
  const keys = [];
  for (const jwk of published.filter(isRecord)) {
    const algorithm = PUBLIC_ALGORITHMS.find((name) => name === jwk.alg);
    if (!algorithm || typeof jwk.kid !== "string") continue;
    const material = await importJWK(jwk, algorithm).catch(() => undefined);
    if (material && !(material instanceof Uint8Array))
      keys.push({ kid: jwk.kid, algorithm, material });
  }
  return keys;
}
