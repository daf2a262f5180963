// One route, `/:name`, in each framework. Its handler answers with the claims.

import { once } from "node:events";

export const FRAMEWORKS = ["express", "express4", "fastify", "fetch"];

/** `guardsOf(auth)` lists the route's guards. `handled` counts the runs of the handler. */
export async function serve(framework, verifier, guardsOf, ...options) {
  const adapter = framework.replace(/\d/, "");
  const { createGuards } = await import(`gatepost-verify/${adapter}`);
  const app = { handled: 0 };
  const claimsOf = (request) => {
    app.handled += 1;
    return request.claims ?? null;
  };
  const guards = guardsOf(createGuards(verifier, ...options));
  return Object.assign(app, await builders[adapter](guards, claimsOf, framework));
}

const builders = {
  async express(guards, claimsOf, version) {
    const app = (await import(version)).default();
    // Keeps it from printing the errors that tests provoke.
    app.set("env", "test");
    app.all("/:name", ...guards, (request, response) => response.json(claimsOf(request)));
    const server = app.listen(0, "127.0.0.1");
    await once(server, "listening");
    return clientOf(server);
  },

  async fastify(guards, claimsOf) {
    const app = (await import("fastify")).default();
    // As with compression: the reply is still unsent when a guard has finished.
    app.addHook("onSend", () => new Promise((resolve) => setImmediate(resolve)));
    app.all("/:name", { onRequest: guards }, async (request) => claimsOf(request));
    await app.listen({ port: 0, host: "127.0.0.1" });
    return clientOf(app.server);
  },

  fetch(guards, claimsOf) {
    const respond = (request) => Response.json(claimsOf(request));
    const handler = guards.reduceRight((inner, guard) => guard(inner), respond);
    return {
      async call(name, init) {
        const request = new Request(`http://127.0.0.1/${encodeURIComponent(name)}`, init);
        try {
          return await handler(request, { params: Promise.resolve({ name }) });
        } catch (error) {
          return new Response(String(error), { status: 500 });
        }
      },
      close() {},
    };
  },
};

function clientOf(server) {
  const url = `http://127.0.0.1:${server.address().port}`;
  return {
    call: (name, init) => fetch(`${url}/${encodeURIComponent(name)}`, init),
    close: () => server.close().closeAllConnections(),
  };
}
