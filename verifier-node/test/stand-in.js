// A Gatepost whose feed a test writes itself, for what the real one cannot be made to do on cue.

import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

import { Verifier } from "gatepost-verify";
import { SignJWT } from "jose";

export const SECRET = "5d8e1a7c30f94b62a1c7e08d3f6b2954";
export const CLIENT_SECRET = "client-secret-of-the-tests";
export const PAGE = { items: [], next_cursor: "0", has_more: false, reset: false };
export const NEVER = new Promise(() => {});

const DOCUMENTS = {
  "/.well-known/jwks.json": () => ({ keys: [] }),
  "/.well-known/oauth-authorization-server": () => ({
    issuer: "urn:test",
    access_token_audience: "api",
    token_endpoint: "https://auth.example.com/auth/token",
  }),
  "/auth/verify": () => ({ payload: { type: "api_key", sub: "ada", role: "user" } }),
};

/** `routes[path](number, response)` gives the body of the reply to that path's request `number`. */
export async function standIn(t, routes = {}) {
  const requests = [];
  const asked = (path = "/oauth/revocations") => requests.filter((one) => one.path === path);
  const server = createServer(async (request, response) => {
    const { pathname: path, searchParams } = new URL(request.url, "http://127.0.0.1");
    const { socket } = request;
    requests.push({ path, socket, wait: searchParams.get("wait"), at: performance.now() });
    const route = routes[path] ?? DOCUMENTS[path] ?? (() => PAGE);
    response.end(JSON.stringify(await route(asked(path).length, response)));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const options = { url, clientId: "test", clientSecret: CLIENT_SECRET, secret: SECRET };
  const logged = [];
  return {
    asked,
    logged,
    options,
    verifier(more) {
      const log = (message) => logged.push(message);
      const verifier = new Verifier({ ...options, timeout: 20, log, ...more });
      t.after(() => verifier.close());
      return verifier;
    },
  };
}

export function mint(claims = {}, secret = SECRET) {
  const kid = createHmac("sha256", secret).update("gatepost kid").digest("hex").slice(0, 16);
  const usual = { iss: "urn:test", aud: "api", type: "access", sub: "ada", role: "user" };
  return new SignJWT({ ...usual, jti: "j", sid: "s", tv: 0, ...claims })
    .setProtectedHeader({ alg: "HS256", kid })
    .setIssuedAt()
    .setExpirationTime("30m")
    .sign(Buffer.from(secret));
}

export async function until(condition) {
  const deadline = performance.now() + 20_000;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`${condition} stayed false`);
    await sleep(2);
  }
}
