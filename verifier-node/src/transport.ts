/**
 * Asking Gatepost over HTTP.
 *
 * Not with `fetch`, whose sockets cannot be kept from holding the process open, and whose
 * dispatcher any module may point at a proxy. A credential goes to the configured URL alone.
 */

import http from "node:http";
import https from "node:https";
import { createSecureContext, type SecureContextOptions } from "node:tls";

import type { Settings } from "./options.js";
import { isRecord, validate } from "./validation.js";

const MAX_REPLY_BYTES = 4 * 1024 * 1024;
// A connection that a firewall has silently dropped would cost a whole timeout, so none idles long.
const POOL = { keepAlive: true, maxFreeSockets: 8, timeout: 2000 };

/** Gatepost gave no usable answer. The message is for the log, and holds no credential. */
export class NoAnswer extends Error {
  constructor(
    reason: string,
    readonly pause = 0,
  ) {
    super(reason);
  }
}

export interface Reply {
  status: number;
  /** Absent unless the reply was a JSON object. */
  body: Record<string, unknown> | undefined;
}

export function expectOk({ status, body }: Reply, what: string): Record<string, unknown> {
  if (status === 200 && body && Object.keys(body).length > 0) return body;
  const hint = status >= 429 ? "" : ". Is the url Gatepost's own, with its mount path?";
  throw new NoAnswer(`asking for ${what} gave status ${status} and no document${hint}`);
}

/** No request holds the process open. Whoever awaits one for a caller has to. */
export class Transport {
  readonly #url: URL;
  readonly #timeout: number;
  readonly #agent: http.Agent;
  #isClosed = false;

  constructor({ url, timeout, tls }: Settings) {
    validate(
      /^https?:\/\/[^/@?#]+(\/[^?#]*)?$/i.test(url) && URL.canParse(url),
      "url: write it like https://auth.example.com, with no login or query",
    );
    this.#url = new URL(url);
    this.#timeout = timeout;
    if (this.#url.protocol === "https:") {
      const secureContext = tls && createSecureContext(tls as SecureContextOptions);
      // Whatever NODE_TLS_REJECT_UNAUTHORIZED says: whoever answers chooses the keys.
      this.#agent = new https.Agent({ ...POOL, secureContext, rejectUnauthorized: true });
    } else {
      validate(!tls, "tls: it has no effect unless the url begins with https://");
      this.#agent = new http.Agent(POOL);
    }
  }

  /** `wait` is how many seconds Gatepost may hold the request, on top of the timeout. */
  async get(path: string, authorization?: string, wait = 0): Promise<Reply> {
    const deadline = new AbortController();
    const timer = setTimeout(
      () => {
        deadline.abort();
      },
      (this.#timeout + wait) * 1000,
    ).unref();
    try {
      const response = await this.#send({
        agent: this.#agent,
        signal: deadline.signal,
        path: this.#url.pathname.replace(/\/+$/, "") + path,
        headers: {
          Accept: "application/json",
          "User-Agent": "gatepost-verify",
          ...(authorization && { Authorization: authorization }),
        },
      });
      return { status: response.statusCode ?? 0, body: await readJsonObject(response) };
    } catch (error) {
      const { message, code } = error as NodeJS.ErrnoException;
      const reason = deadline.signal.aborted ? "timed out" : message || code;
      throw new NoAnswer(`cannot reach ${this.#url.host} (${String(reason)})`);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Ends the requests under way too. */
  close(): void {
    this.#isClosed = true;
    this.#agent.destroy();
  }

  #send(options: http.RequestOptions): Promise<http.IncomingMessage> {
    return new Promise((resolve, reject) => {
      if (this.#isClosed) throw new Error("the verifier is closed");
      let isAnswered = false;
      // The agent decides whether this is TLS.
      const request = http.get(this.#url, options, (response) => {
        isAnswered = true;
        resolve(response);
      });
      request.on("socket", (socket) => socket.unref());
      request.on("error", (error: NodeJS.ErrnoException) => {
        // The server may have closed an idle connection meanwhile, and a GET is safe to repeat.
        const wasDropped = request.reusedSocket && !isAnswered && error.code === "ECONNRESET";
        if (wasDropped) resolve(this.#send(options));
        else reject(error);
      });
      // A 101 ends the request with no other event, and out of the deadline's reach.
      request.on("close", () => {
        reject(new Error("the connection was closed"));
      });
    });
  }
}

async function readJsonObject(response: AsyncIterable<Buffer>): Promise<Reply["body"]> {
  const chunks = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES) throw new Error("its reply is too large");
    chunks.push(chunk);
  }
  try {
    const body: unknown = JSON.parse(Buffer.concat(chunks).toString());
    return isRecord(body) ? body : undefined;
  } catch {
    return undefined;
  }
}
