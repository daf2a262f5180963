/** Wrappers for a handler that takes a `Request` and returns a `Response`. */

import { AuthError } from "./errors.js";
import {
  type Answer,
  type Guards,
  guardsFor,
  type Judge,
  metadataAnswerer,
  onRefusalIn,
} from "./guards.js";
import type { Claims } from "./tokens.js";
import { isRecord, validate } from "./validation.js";
import type { Verifier } from "./verifier.js";

/** Any arguments after the request are passed on. */
export type Wrapper<Held = Claims> = <Given extends Request, Rest extends unknown[]>(
  handler: (request: Given & { claims: Held }, ...rest: Rest) => Response | Promise<Response>,
) => (request: Given, ...rest: Rest) => Promise<Response>;

export interface FetchOptions {
  /** Makes a refusal in a shape of your own. */
  onRefusal?: (error: AuthError, request: Request) => Response | Promise<Response>;
}

export interface FetchGuards extends Guards<Request, Wrapper, Wrapper<Claims | undefined>> {
  /** The handler for `verifier.resource.metadataPath`. */
  resourceMetadata: () => () => Promise<Response>;
}

/** Each guard puts the caller's claims in `request.claims`. */
export function createGuards(
  verifier: Verifier,
  ...options: [options?: FetchOptions]
): FetchGuards {
  const onRefusal = onRefusalIn(options);
  const callers = new WeakMap<object, never>();

  function adapt(judge: Judge<Request>): Wrapper {
    return (handler) => {
      validate(typeof handler === "function", "A guard wraps a handler: requireAuth()(handler)");
      return async (request, ...rest) => {
        // Routers put them in the second argument, or else on the request.
        const params = [rest[0], request].filter(isRecord).find((one) => one.params)?.params;
        const { method, headers } = request;
        try {
          const answer = await judge({
            request,
            method,
            params,
            header: (name) => headers.get(name),
          });
          if (!answer) {
            // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- The same request, now with claims.
            return await handler(request as typeof request & { claims: Claims }, ...rest);
          }
          if (!onRefusal || !(answer instanceof AuthError)) return responseOf(answer);
          const response = await onRefusal(answer, request);
          // To some routers, no response means: go on.
          validate(isRecord(response), "onRefusal: return a Response");
          return response;
        } finally {
          // Unlike a server's request, this one can be sent again, after a logout.
          callers.delete(request);
        }
      };
    };
  }

  return {
    ...guardsFor(verifier, adapt, callers),
    resourceMetadata(...rest) {
      const answer = metadataAnswerer(verifier, rest);
      return async () => responseOf(await answer());
    },
  };
}

function responseOf({ status, headers, body }: Answer): Response {
  return body ? Response.json(body, { status, headers }) : new Response(null, { status, headers });
}
