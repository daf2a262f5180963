// An Express app and a Fastify app, each with verifiers of its own:
// `node service.js EXPRESS_PORT FASTIFY_PORT`, with the verifiers' options in VERIFIER.

import express from "express";
import fastify from "fastify";
import { Verifier } from "gatepost-verify";
import * as forExpress from "gatepost-verify/express";
import * as forFastify from "gatepost-verify/fastify";

const [expressPort, fastifyPort] = process.argv.slice(2).map(Number);
const options = JSON.parse(process.env.VERIFIER);

function routes({ createGuards }) {
  const auth = createGuards(new Verifier(options));
  const audience = "https://notes.example.com/mcp";
  const notes = new Verifier({ ...options, audience, scopesSupported: ["note:read"] });
  return {
    metadata: [notes.resource.metadataPath, createGuards(notes).resourceMetadata()],
    guarded: Object.entries({
      "/me": auth.requireAuth(),
      "/ward": auth.requireRole("clinician", "user"),
      "/write": auth.requirePermission("report:write"),
      "/teams/:workspaceId": auth.requireWorkspace(),
      "/chart/:patientId": auth.requireAccess("patient"),
      "/own/:name": auth.requireAccess("patient", { id: "name", role: "owner" }),
      "/recent": auth.requireRecent(),
      "/mfa": auth.requireMfa(),
      "/notes": createGuards(notes).requireAuth(),
    }),
  };
}

{
  const [app, { metadata, guarded }] = [fastify(), routes(forFastify)];
  app.all(...metadata);
  for (const [path, preHandler] of guarded) app.get(path, { preHandler }, ({ claims }) => claims);
  await app.listen({ port: fastifyPort, host: "127.0.0.1" });
}
{
  const [app, { metadata, guarded }] = [express(), routes(forExpress)];
  app.all(...metadata);
  for (const [path, guard] of guarded) app.get(path, guard, ({ claims }, res) => res.json(claims));
  app.listen(expressPort, "127.0.0.1");
}
