/** The loop that keeps a verifier's keys and revocations current, without holding the process open. */

import { setTimeout as sleep } from "node:timers/promises";

import type { Feed } from "./feed.js";
import type { Settings } from "./options.js";
import { NoAnswer, type Transport } from "./transport.js";
import type { Trust } from "./trust.js";

const MAX_WAIT_SECONDS = 5;
// Under a stream of logouts, each reply then brings several.
const MIN_SECONDS_BETWEEN_REQUESTS = 0.02;

export class Follower {
  /** Why the last round failed. */
  error: string | null = null;
  readonly #transport: Transport;
  readonly #trust: Trust;
  readonly #feed: Feed;
  readonly #settings: Settings;
  readonly #firstRound: Promise<number>;
  readonly #stopping = new AbortController();

  constructor(transport: Transport, trust: Trust, feed: Feed, settings: Settings) {
    this.#transport = transport;
    this.#trust = trust;
    this.#feed = feed;
    this.#settings = settings;
    // Not at once, or a service that is slow to start would use up the first request's timeout.
    this.#firstRound = this.#pause(0.001).then(() => this.#catchUp());
    void this.#keepUp();
  }

  get isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  stop(): void {
    this.#stopping.abort();
    this.#transport.close();
  }

  /** Resolves once the first round has ended, well or badly, or else after `timeout`. */
  async hasTried(): Promise<void> {
    let timer;
    const timeUp = new Promise((resolve) => {
      // The one timer here that holds the process open, since a caller is waiting.
      timer = setTimeout(resolve, this.#settings.timeout * 1000);
    });
    await Promise.race([this.#firstRound, timeUp]);
    clearTimeout(timer);
  }

  async #keepUp(): Promise<void> {
    await this.#pause(await this.#firstRound);
    while (!this.isStopped) await this.#pause(await this.#catchUp());
  }

  /** Make one round, and return how many seconds to pause before the next. */
  async #catchUp(): Promise<number> {
    const { pollInterval, maxStaleness } = this.#settings;
    const isInSync = this.error === null && this.#feed.syncedAt > -Infinity;
    try {
      // A Gatepost that was away may be back with other keys, or another issuer.
      await this.#trust.refresh(this.error !== null);
      const askedAt = performance.now();
      const wait = isInSync ? Math.min(MAX_WAIT_SECONDS, maxStaleness / 6) : 0;
      const hadNews = await this.#feed.sync(wait);
      this.#note(null);
      const interval = hadNews ? MIN_SECONDS_BETWEEN_REQUESTS : pollInterval;
      return interval - (performance.now() - askedAt) / 1000;
    } catch (error) {
      // Nothing may end the loop, or the service would answer 503 until it is restarted.
      const known = error instanceof NoAnswer ? error : new NoAnswer(String(error));
      this.#note(known.message);
      return Math.max(known.pause, 2 * pollInterval);
    }
  }

  async #pause(seconds: number): Promise<void> {
    if (seconds <= 0) return;
    const options = { ref: false, signal: this.#stopping.signal };
    await sleep(Math.ceil(seconds * 1000), undefined, options).catch(() => undefined);
  }

  #note(error: string | null): void {
    if (error === this.error || this.isStopped) return;
    this.error = error;
    this.#settings.log(error ? `Cannot follow Gatepost: ${error}` : "Following Gatepost again");
  }
}
