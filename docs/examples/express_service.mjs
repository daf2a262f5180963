import express from "express";
import { Verifier } from "gatepost-verify";
import { createGuards } from "gatepost-verify/express";

const verifier = new Verifier({
  url: process.env.GATEPOST_URL,
  clientId: process.env.GATEPOST_CLIENT_ID,
  clientSecret: process.env.GATEPOST_CLIENT_SECRET,
  secret: process.env.GATEPOST_SECRET,
});
const auth = createGuards(verifier);
const app = express();

app.get("/reports", auth.requirePermission("report:read"), (request, response) => {
  response.json({ reader: request.claims.sub, reports: [] });
});

app.listen(process.env.SERVICE_PORT ?? 8000, "127.0.0.1");
