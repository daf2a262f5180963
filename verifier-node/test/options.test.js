import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";

import { Verifier } from "gatepost-verify";

import { CLIENT_SECRET, mint, SECRET, standIn } from "./stand-in.js";

test("a bad option is named, and its value is not", async (t) => {
  const gatepost = await standIn(t);
  const host = new URL(gatepost.options.url).host;
  for (const [name, value] of [
    ["url", undefined],
    ["url", host],
    ["url", `http://id:hush@${host}`],
    ["url", `http://${host}/?hush`],
    ["url", "http://[hush"],
    ["clientSecret", undefined],
    ["client_secret", "hush"],
    ["audiance", "hush"],
    ["audience", ["hush"]],
    ["secret", "hush"],
    ["previousSecret", "-----BEGIN PUBLIC KEY-----\nhush\n-----END PUBLIC KEY-----"],
    ["maxStaleness", 0.1],
    ["maxStaleness", NaN],
    ["maxStaleness", "30"],
    ["maxStaleness", 30_000],
    ["timeout", 0],
    ["cacheSize", Infinity],
    ["allowDemo", "false"],
    ["scopesSupported", ["note:read"]],
    ["clock", () => new Date()],
    ["log", console],
    ["tls", {}],
    ["tls", { rejectUnauthorized: false }],
  ]) {
    assert.throws(
      () => gatepost.verifier({ [name]: value }),
      (error) =>
        error instanceof TypeError &&
        error.message.includes(name) &&
        !inspect(error).includes("hush"),
      `${name}: ${value}`,
    );
  }
  assert.throws(() => new Verifier(gatepost.options.url), /give an object/);
  assert.throws(() => new Verifier(gatepost.options, { audience: "other" }), /one object/);
});

test("a demand that a method does not know is an error", async (t) => {
  const [verifier, token] = [(await standIn(t)).verifier(), await mint()];
  const claims = await verifier.verify(token);

  await assert.rejects(verifier.verify(token, { role: "admin" }), TypeError);
  await assert.rejects(verifier.checkAccess(token, "note", 1, "owner"), TypeError);
  await assert.rejects(verifier.checkAccess(token, "note", 1, { role: "Owner" }), TypeError);
  await assert.rejects(verifier.checkAccess(token, "note", undefined), TypeError);
  await assert.rejects(verifier.resourceMetadata(), /audience/);
  assert.throws(() => verifier.checkProof(claims, { max_age: 1 }), TypeError);
  assert.throws(() => verifier.checkProof(claims, { mfa: "" }), TypeError);
});

test("what is no string is an invalid token", async (t) => {
  const [verifier, token] = [(await standIn(t)).verifier(), await mint()];
  await verifier.verify(token);

  for (const other of [undefined, null, 7, [token], Buffer.from(token), {}]) {
    await assert.rejects(verifier.verify(other), { name: "AuthError", code: "token_invalid" });
  }
});

test("no id can turn the question about a grant into another", async (t) => {
  const [verifier, token] = [(await standIn(t)).verifier(), await mint()];

  // This stand-in says yes to any question.
  await verifier.checkAccess(token, "note", "𝄞".repeat(200));
  for (const id of ["7/", "../../verify", "..", ".", "", "7\n", "\ud800", "7".repeat(201)]) {
    await assert.rejects(verifier.checkAccess(token, "note", id), { code: "grant_required" });
  }
});

test("printing a verifier shows no secret and no token", async (t) => {
  const [verifier, token] = [(await standIn(t)).verifier(), await mint()];
  await verifier.verify(token);

  const printed = inspect(verifier, { depth: null, showHidden: true }) + JSON.stringify(verifier);

  for (const secret of [SECRET, CLIENT_SECRET, btoa(`test:${CLIENT_SECRET}`), token]) {
    assert.ok(!printed.includes(secret));
  }
});
