// oidc-provider's client_credentials grant, with HS256 JWTs and its memory store.
import { createSecretKey, generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';
import { origin, serve } from './two_processes.js';

const secret = process.env.PEER_SECRET;
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const resourceServer = {
  scope: 'reports:read',
  audience: 'api',
  accessTokenFormat: 'jwt',
  jwt: { sign: { alg: 'HS256', key: createSecretKey(secret, 'utf8') } },
};

const provider = new Provider(origin, {
  clients: [{
    client_id: 'bench',
    client_secret: secret,
    grant_types: ['client_credentials'],
    redirect_uris: [],
    response_types: [],
  }],
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  cookies: { keys: [secret] },
  ttl: { ClientCredentials: 1800 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      defaultResource: () => 'urn:api',
      getResourceServerInfo: () => resourceServer,
    },
  },
});

serve(provider.callback());
