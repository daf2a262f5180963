/** Reading the revocation feed. */

import type { Settings } from "./options.js";
import { Revocations } from "./revocations.js";
import type { CheckedToken } from "./tokens.js";
import { expectOk, NoAnswer, type Transport } from "./transport.js";

const PAGE_SIZE = 1000;
const SWEEP_SECONDS = 10;
// Each wrong secret is audited, and counts against a rate limit.
const PAUSE_WHEN_REFUSED = 15;

interface Page {
  items: unknown[];
  next_cursor: string;
  has_more: boolean;
  reset: boolean;
  waited?: unknown;
}

export class Feed {
  /** Every revocation before this time is known here. */
  syncedAt = -Infinity;
  readonly #transport: Transport;
  readonly #authorization: string;
  readonly #clock: () => number;
  #cursor = "";
  #sweptAt = -Infinity;
  #listed = new Revocations();
  // A fresh start is collected apart, so that half a list never answers for the whole.
  #incoming: Revocations | undefined;
  // What a restored database no longer lists, and the last time that it was listed.
  readonly #lost = new Revocations();
  #lostAt = -Infinity;

  constructor(transport: Transport, { clientId, clientSecret, clock }: Settings) {
    this.#transport = transport;
    // RFC 6749, section 2.3.1: each half is percent-encoded first.
    const pair = `${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`;
    this.#authorization = `Basic ${btoa(pair)}`;
    this.#clock = clock;
  }

  get size(): number {
    return this.#listed.size + this.#lost.size;
  }

  ends(token: CheckedToken): boolean {
    // A restore brings no ended token back. Later ones start again from the restored `tv`.
    return this.#listed.ends(token) || (token.claims.iat <= this.#lostAt && this.#lost.ends(token));
  }

  /**
   * Read to the end. Gatepost may hold the first request for `wait` seconds.
   * Returns whether the last reply brought news from a Gatepost that knows how to wait.
   */
  async sync(wait: number): Promise<boolean> {
    for (; ; wait = 0) {
      const askedAt = this.#clock();
      const page = await this.#nextPage(wait);
      const hasMoved = page.next_cursor !== this.#cursor;
      if (page.has_more && !hasMoved)
        throw new NoAnswer("the feed has more, but its cursor stands");
      if (page.reset) this.#incoming = new Revocations();
      for (const item of page.items) (this.#incoming ?? this.#listed).add(item);
      // Only now, so that a page that failed halfway is asked for again.
      this.#cursor = page.next_cursor;
      if (page.has_more) continue;

      if (this.#incoming) this.#startAfresh(this.#incoming);
      const waited = typeof page.waited === "number" && page.waited > 0 ? page.waited : 0;
      this.syncedAt = Math.min(askedAt + Math.min(waited, wait), this.#clock());
      this.#sweep(this.syncedAt);
      return hasMoved && page.waited !== undefined;
    }
  }

  async #nextPage(wait: number): Promise<Page> {
    const query = new URLSearchParams({ limit: String(PAGE_SIZE) });
    if (this.#cursor) query.set("cursor", this.#cursor);
    if (wait) query.set("wait", String(wait));
    const path = `/oauth/revocations?${query.toString()}`;
    const reply = await this.#transport.get(path, this.#authorization, wait);
    if ([401, 403, 429].includes(reply.status)) {
      const reason = `clientId and clientSecret were refused with status ${reply.status}`;
      throw new NoAnswer(reason, PAUSE_WHEN_REFUSED);
    }
    const { items, next_cursor, has_more, reset, waited } = expectOk(reply, "the revocation feed");
    const hasFlags = typeof has_more === "boolean" && typeof reset === "boolean";
    if (!Array.isArray(items) || typeof next_cursor !== "string" || !hasFlags) {
      throw new NoAnswer("its reply is no page of the feed");
    }
    return { items, next_cursor, has_more, reset, waited };
  }

  #startAfresh(listed: Revocations): void {
    this.#listed.forgetExpired(this.#clock());
    if (this.#lost.addMissing(this.#listed, listed)) this.#lostAt = this.syncedAt;
    this.#listed = listed;
    this.#incoming = undefined;
  }

  #sweep(now: number): void {
    if (Math.abs(now - this.#sweptAt) < SWEEP_SECONDS) return;
    this.#sweptAt = now;
    this.#listed.forgetExpired(now);
    this.#lost.forgetExpired(now);
  }
}
