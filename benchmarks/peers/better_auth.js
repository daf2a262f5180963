// Better Auth on SQLite. Its cookie cache stays off, since that would not see a logout.
import { betterAuth } from 'better-auth';
import { makeSignature } from 'better-auth/crypto';
import { getMigrations } from 'better-auth/db/migration';
import { toNodeHandler } from 'better-auth/node';
import Database from 'better-sqlite3';
import { origin, serve } from './two_processes.js';

const database = new Database('better-auth.db');
database.pragma('journal_mode = WAL');

const options = {
  database,
  baseURL: origin,
  secret: process.env.PEER_SECRET,
  rateLimit: { enabled: false },
  telemetry: { enabled: false },
  // One query for the session and its user.
  advanced: { database: { joins: true } },
};
await (await getMigrations(options)).runMigrations();
const auth = betterAuth(options);
const handle = toNodeHandler(auth);

async function sessionCookies(count) {
  const { internalAdapter, authCookies, secret } = await auth.$context;
  const cookies = [];
  for (let number = 0; number < count; number += 1) {
    const name = `user-${number}`;
    const user = await internalAdapter.createUser({ name, email: `${name}@example.com` });
    const { token } = await internalAdapter.createSession(user.id);
    const signed = encodeURIComponent(`${token}.${await makeSignature(token, secret)}`);
    cookies.push(`${authCookies.sessionToken.name}=${signed}`);
  }
  return cookies;
}

serve(async (request, response) => {
  if (!request.url.startsWith('/session-cookies/')) return handle(request, response);
  return response.end(JSON.stringify(await sessionCookies(Number(request.url.split('/')[2]))));
});
