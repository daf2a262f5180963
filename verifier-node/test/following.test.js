// The waiting feed, and the life of the background work.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import { Verifier } from "gatepost-verify";

import { CLIENT_SECRET, mint, NEVER, PAGE, standIn, until } from "./stand-in.js";

const FEED = "/oauth/revocations";

test("it asks Gatepost to wait only while it is in sync", async (t) => {
  const replies = [
    { ...PAGE, next_cursor: "1", has_more: true },
    PAGE,
    { ...PAGE, next_cursor: "2", has_more: true },
    PAGE,
    "no page",
    PAGE,
    NEVER,
  ];
  const gatepost = await standIn(t, { [FEED]: (number) => replies[number - 1] });
  gatepost.verifier({ pollInterval: 0.001 });

  await until(() => gatepost.asked().length === replies.length);

  const waits = gatepost.asked().map(({ wait }) => wait);
  assert.deepEqual(waits, [null, null, "5", null, "5", null, "5"]);
  assert.deepEqual(gatepost.logged, [
    "Cannot follow Gatepost: asking for the revocation feed gave status 200 and no document. " +
      "Is the url Gatepost's own, with its mount path?",
    "Following Gatepost again",
  ]);
});

for (const [waited, elapsed, staleness] of [
  [1.5, 3, 1.5],
  [1.5, 1, 0],
  [100, 3, 1],
  [undefined, 3, 3],
  ["2", 3, 3],
  [-1, 3, 3],
]) {
  test(`a wait of 2 s, answered after ${elapsed} with waited ${waited}`, async (t) => {
    let now = 1000;
    const held = () => {
      now += elapsed;
      return { ...PAGE, waited };
    };
    const gatepost = await standIn(t, {
      [FEED]: (number) => (number === 1 ? PAGE : number === 2 ? held() : NEVER),
    });
    const verifier = gatepost.verifier({ pollInterval: 0.001, maxStaleness: 12, clock: () => now });

    await until(() => gatepost.asked().length === 3);

    assert.equal(gatepost.asked()[1].wait, "2");
    assert.equal(verifier.status().staleness, staleness);
  });
}

test("after news it asks again at once, but once in 20 ms at most", async (t) => {
  const news = (number) => ({ ...PAGE, next_cursor: String(number), waited: 0 });
  const gatepost = await standIn(t, { [FEED]: news });
  const began = performance.now();
  gatepost.verifier({ pollInterval: 25 });

  await until(() => gatepost.asked().length > 10);

  assert.ok(performance.now() - began >= 10 * 19);
});

for (const [name, reply] of Object.entries({
  "news from a Gatepost that does not wait": (number) => ({ ...PAGE, next_cursor: `${number}` }),
  "an early reply with no news": () => ({ ...PAGE, waited: 0 }),
  "more that never comes": () => ({ ...PAGE, has_more: true }),
})) {
  test(`it pauses after ${name}`, async (t) => {
    const gatepost = await standIn(t, { [FEED]: reply });
    gatepost.verifier({ pollInterval: 25 });

    await until(() => gatepost.asked().length > 0);
    await sleep(120);

    assert.ok(gatepost.asked().length <= 2);
  });
}

test("a held request is given its wait on top of the timeout, and no more", async (t) => {
  const gatepost = await standIn(t, { [FEED]: (number) => (number % 2 ? PAGE : NEVER) });
  gatepost.verifier({ pollInterval: 0.001, maxStaleness: 1.8, timeout: 0.2 });
  const held = () => gatepost.asked().find(({ wait }) => wait);

  await until(() => held()?.socket.destroyed && gatepost.logged.length > 0);

  assert.ok(performance.now() - held().at > 300);
  assert.match(gatepost.logged[0], /timed out/);
});

test("close ends a held request and a waiting call, and logs nothing", async (t) => {
  const gatepost = await standIn(t, {
    [FEED]: (number) => (number === 1 ? PAGE : NEVER),
    "/auth/verify": () => NEVER,
  });
  const verifier = gatepost.verifier({ pollInterval: 0.001, timeout: 3000 });
  await until(() => gatepost.asked().length === 2);
  const call = verifier.verify("gp_key");
  await until(() => gatepost.asked("/auth/verify").length === 1);

  verifier.close();

  await assert.rejects(call, { status: 503 });
  await until(() => gatepost.asked()[1].socket.destroyed);
  assert.equal(gatepost.asked().length, 2);
  assert.equal(verifier.status().error, null);
});

test("the first call waits for a slow sync, but not for ever", async (t) => {
  const slow = await standIn(t, { [FEED]: () => sleep(100, PAGE) });
  const silent = await standIn(t, { [FEED]: () => NEVER });

  assert.equal((await slow.verifier().verify(await mint())).sub, "ada");
  await assert.rejects(silent.verifier({ timeout: 0.05 }).verify(await mint()), { status: 503 });
});

test("a reply that stops halfway, or changes protocol, is a 503", async (t) => {
  const gatepost = await standIn(t, {
    "/auth/verify": (number, response) => {
      if (number === 1) response.write("{", () => response.destroy());
      else response.writeHead(101, { Connection: "Upgrade", Upgrade: "other" }).flushHeaders();
      return NEVER;
    },
  });
  const verifier = gatepost.verifier();

  await assert.rejects(verifier.verify("gp_key"), { status: 503 });
  await assert.rejects(verifier.verify("gp_key"), { status: 503 });
});

test("a request on a connection that Gatepost has dropped is sent again", async (t) => {
  const payload = { type: "api_key" };
  const gatepost = await standIn(t, {
    "/auth/verify": (number, response) =>
      number === 1 ? response.destroy() && NEVER : { payload },
  });

  assert.deepEqual(await gatepost.verifier({ pollInterval: 25 }).verify("gp_key"), payload);
});

test("callers with one unknown key share one fetch", async (t) => {
  const gatepost = await standIn(t);
  const [verifier, token] = [gatepost.verifier(), await mint({}, "another secret")];

  const refused = () => assert.rejects(verifier.verify(token), { code: "token_invalid" });
  await Promise.all(Array.from({ length: 20 }, refused));

  assert.equal(gatepost.asked("/.well-known/jwks.json").length, 2);
  assert.equal(gatepost.logged.length, 1);
});

test("a wrong client secret is explained, and not hammered", async (t) => {
  const gatepost = await standIn(t, { [FEED]: (_, response) => (response.statusCode = 401) });

  await assert.rejects(gatepost.verifier({ pollInterval: 0.001 }).verify("x"), { status: 503 });
  await sleep(100);

  assert.equal(gatepost.asked().length, 1);
  assert.match(gatepost.logged.join(), /clientSecret were refused/);
  assert.ok(!gatepost.logged.join().includes(CLIENT_SECRET));
});

test("a logger that throws does not stop the follower", async (t) => {
  const warn = t.mock.method(console, "warn", () => {});
  const gatepost = await standIn(t, { [FEED]: (number) => number > 1 && PAGE });
  const verifier = gatepost.verifier({ pollInterval: 0.001, log: () => assert.fail() });

  await until(() => verifier.status().ready);

  assert.match(warn.mock.calls[0].arguments[0], /Cannot follow Gatepost/);
});

test("a verifier that is dropped stops", async (t) => {
  const gatepost = await standIn(t, { [FEED]: (number) => (number === 1 ? PAGE : NEVER) });
  const kept = [new Verifier({ ...gatepost.options, pollInterval: 0.001, timeout: 3000 })];
  await until(() => gatepost.asked().length === 2);

  kept.pop();

  await until(() => globalThis.gc() ?? gatepost.asked()[1].socket.destroyed);
});

test("memory does not grow with the number of tokens", async (t) => {
  const gatepost = await standIn(t);
  const pad = Array.from({ length: 1500 }, () => []);
  const tokens = await Promise.all(Array.from({ length: 100 }, (_, n) => mint({ pad, n })));
  const heap = () => globalThis.gc() ?? process.memoryUsage().heapUsed;
  async function bytesKept(cacheSize) {
    const verifier = gatepost.verifier({ cacheSize });
    await verifier.verify(tokens[0]);
    const before = heap();
    for (const token of tokens) await verifier.verify(token);
    return heap() - before;
  }

  assert.ok((await bytesKept(4)) < (await bytesKept(1000)) / 3);
});

test("a script lives through each awaited call, and then ends without close", async (t) => {
  const slowly = (body) => () => sleep(30, body);
  const gatepost = await standIn(t, {
    [FEED]: (number) => (number === 1 ? sleep(30, PAGE) : NEVER),
    "/.well-known/jwks.json": slowly({ keys: [] }),
    "/auth/verify": slowly({ payload: { type: "api_key", sub: "key" } }),
    "/auth/access/note/1": slowly({ role: "viewer" }),
  });
  const script = `
    const { Verifier } = require("gatepost-verify");
    const [options, token, foreign] = JSON.parse(process.argv[1]);
    const verifier = (globalThis.kept = new Verifier(options));
    (async () => {
      console.log((await verifier.verify(token)).sub, (await verifier.verify("gp_key")).sub);
      await verifier.checkAccess(token, "note", 1);
      console.log(await verifier.verify(foreign).catch((error) => error.code));
    })();
  `;
  const options = { ...gatepost.options, pollInterval: 0.001, timeout: 3000 };
  const given = JSON.stringify([options, await mint(), await mint({}, "another secret")]);

  const run = promisify(execFile);
  const { stdout } = await run(process.execPath, ["-e", script, given], { timeout: 20_000 });

  assert.equal(stdout, "ada key\ntoken_invalid\n");
  assert.equal(gatepost.asked()[1].wait, "5");
});
