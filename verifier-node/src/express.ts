/** Middleware for Express 4 and 5. It needs nothing of Express itself. */

/// <reference types="node" preserve="true" />
import type { IncomingMessage, ServerResponse } from "node:http";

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

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- Express is extended in no other way.
  namespace Express {
    interface Request {
      /** Set by a guard of gatepost-verify. */
      claims?: Claims | undefined;
    }
  }
}

export type Middleware<Request = IncomingMessage, Response = ServerResponse> = (
  request: Request,
  response: Response,
  next: (error?: unknown) => void,
) => void;

export interface ExpressOptions<Request, Response> {
  /** Sends a refusal in a shape of your own. */
  onRefusal?: (error: AuthError, request: Request, response: Response) => unknown;
}

export interface ExpressGuards<Request, Response> extends Guards<
  Request,
  Middleware<Request, Response>
> {
  /** The handler for `verifier.resource.metadataPath`. */
  resourceMetadata: () => Middleware;
}

/** Each guard puts the caller's claims in `request.claims`. */
export function createGuards<Request extends IncomingMessage, Response extends ServerResponse>(
  verifier: Verifier,
  ...options: [options?: ExpressOptions<Request, Response>]
): ExpressGuards<Request, Response> {
  const onRefusal = onRefusalIn(options);
  return {
    ...guardsFor<Request, Middleware<Request, Response>>(
      verifier,
      (judge) => (request, response, next) => {
        // Awaited inside a handler, it would return before it had judged.
        validate(
          typeof next === "function",
          "A guard is middleware: give it to a route or to use()",
        );
        const { method, headers } = request;
        const params = "params" in request && request.params;
        judge({ request, method, params, header: (name) => headers[name] })
          .then(async (answer) => {
            if (!answer) next();
            else if (onRefusal && answer instanceof AuthError)
              await onRefusal(answer, request, response);
            else send(response, answer);
          })
          .catch((error: unknown) => {
            next(asError(error));
          });
      },
    ),
    resourceMetadata(...rest) {
      const answer = metadataAnswerer(verifier, rest);
      return (_request, response, next) => {
        answer()
          .then((metadata) => {
            send(response, metadata);
          })
          .catch(next);
      };
    },
  };
}

function send(response: ServerResponse, { status, headers, body }: Answer): void {
  response.statusCode = status;
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
  if (body) response.setHeader("Content-Type", "application/json");
  response.end(body && JSON.stringify(body));
}
