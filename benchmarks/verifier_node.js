// The Node half of benchmarks/verifier_node.py, which gives it its input and prints its figures.

import { json } from "node:stream/consumers";
import { isDeepStrictEqual } from "node:util";

import { Verifier } from "gatepost-verify";
import { decodeProtectedHeader, importJWK, jwtVerify } from "jose";

const { options, tokens, revoked, rounds } = await json(process.stdin);
const { alg, kid } = decodeProtectedHeader(tokens[0]);

async function importKey() {
  if (alg === "HS256") {
    const hmac = { name: "HMAC", hash: "SHA-256" };
    return crypto.subtle.importKey("raw", Buffer.from(options.secret), hmac, false, ["verify"]);
  }
  const { keys } = await (await fetch(`${options.url}/.well-known/jwks.json`)).json();
  return importJWK(keys.find((key) => key.kid === kid));
}

/** Per second of CPU time, that of the threads that check signatures included. */
async function rate(check, batch, atOnce) {
  // Each request brings a new string, whose hash is not yet known.
  const copies = batch.map((token) => Buffer.from(token).toString());
  const began = process.cpuUsage();
  await Promise.all(
    Array.from({ length: atOnce }, async () => {
      while (copies.length > 0) await check(copies.pop());
    }),
  );
  const { user, system } = process.cpuUsage(began);
  return (batch.length / (user + system)) * 1e6;
}

const key = await importKey();
const demands = { algorithms: [alg], issuer: options.issuer, audience: "gatepost-api" };
const plain = (token) => jwtVerify(token, key, demands);
const verifier = new Verifier(options);
const verify = (token) => verifier.verify(token);
if ((await verify(revoked).catch((error) => error.code)) !== "token_revoked") {
  throw new Error(`The verifier is not following the feed: ${verifier.status().error}`);
}

const rates = [];
const size = tokens.length / rounds;
for (let round = 0; round < rounds; round++) {
  const batch = tokens.slice(round * size, (round + 1) * size);
  // Many at once spare jose a thread's wake-up for each token.
  const turns = Object.entries({ plain, new: verify });
  const rated = {};
  for (const [name, check] of round % 2 ? turns.reverse() : turns) {
    rated[name] = await rate(check, batch, 32);
  }
  rated.seen = await rate(verify, Array(10).fill(batch).flat(), 32);
  rates.push(rated);
  if (!isDeepStrictEqual(await verify(batch[0]), (await plain(batch[0])).payload)) {
    throw new Error("The two disagree about a token's claims");
  }
}
console.log(JSON.stringify({ rates, revocations: verifier.status().revocations }));
