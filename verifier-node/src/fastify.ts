/** Hooks for Fastify, for `onRequest` or `preHandler`. */

import type { FastifyReply, FastifyRequest } from "fastify";

import { AuthError } from "./errors.js";
import {
  type Answer,
  asError,
  type Guards,
  guardsFor,
  metadataAnswerer,
  onRefusalIn,
} from "./guards.js";
import type { Claims } from "./tokens.js";
import { validate } from "./validation.js";
import type { Verifier } from "./verifier.js";

declare module "fastify" {
  interface FastifyRequest {
    /** Set by a guard of gatepost-verify. */
    claims?: Claims | undefined;
  }
}

// With `done`, and not async: after a refusal nothing calls it, so the handler cannot run,
// however long the reply takes to leave.
export type Hook = (
  request: FastifyRequest,
  reply: FastifyReply,
  done: (error?: Error) => void,
) => void;

export interface FastifyOptions {
  /** Sends a refusal in a shape of your own. */
  onRefusal?: (error: AuthError, request: FastifyRequest, reply: FastifyReply) => unknown;
}

export interface FastifyGuards extends Guards<FastifyRequest, Hook> {
  /** The handler for `verifier.resource.metadataPath`. */
  resourceMetadata: () => (request: FastifyRequest, reply: FastifyReply) => Promise<unknown>;
}

/** Each guard puts the caller's claims in `request.claims`. */
export function createGuards(
  verifier: Verifier,
  ...options: [options?: FastifyOptions]
): FastifyGuards {
  const onRefusal = onRefusalIn(options);
  return {
    ...guardsFor<FastifyRequest, Hook>(verifier, (judge) => (request, reply, done) => {
      // Awaited inside another hook, it would return before it had judged.
      validate(typeof done === "function", "A guard is a hook: give it to onRequest or preHandler");
      const { method, headers, params } = request;
      judge({ request, method, params, header: (name) => headers[name] })
        .then(async (answer) => {
          if (!answer) done();
          else if (onRefusal && answer instanceof AuthError)
            await onRefusal(answer, request, reply);
          else send(reply, answer);
        })
        .catch((error: unknown) => {
          done(asError(error));
        });
    }),
    resourceMetadata(...rest) {
      const answer = metadataAnswerer(verifier, rest);
      return async (_request, reply) => send(reply, await answer());
    },
  };
}

function send(reply: FastifyReply, { status, headers, body }: Answer): FastifyReply {
  return reply.code(status).headers(headers).send(body);
}
