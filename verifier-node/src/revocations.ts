/** The revocations that still matter. */

import type { CheckedToken } from "./tokens.js";
import { NoAnswer } from "./transport.js";
import { isInteger, isName, isRecord } from "./validation.js";

interface Entry {
  /** The lowest `tv` that is still good. */
  version: number;
  /** When the entry stops mattering. */
  expiresAt: number;
}

const TABLES = ["sessions", "subjects", "keys"] as const;
type Table = (typeof TABLES)[number];

export class Revocations {
  readonly #tables: Record<Table, Map<string, Entry>> = {
    sessions: new Map(),
    subjects: new Map(),
    keys: new Map(),
  };
  #firstExpiry = Infinity;

  get size(): number {
    return TABLES.reduce((sum, table) => sum + this.#tables[table].size, 0);
  }

  ends({ claims, kid }: CheckedToken): boolean {
    const { sessions, subjects, keys } = this.#tables;
    return (
      sessions.has(claims.sid) ||
      keys.has(kid) ||
      (claims.org_id !== undefined && sessions.has(`${claims.sid} ${claims.org_id}`)) ||
      claims.tv < (subjects.get(claims.sub)?.version ?? 0)
    );
  }

  /** Take in an item of the feed. A kind from a later release is passed over. */
  add(item: unknown): void {
    if (!isRecord(item) || !isName(item.kind))
      throw new NoAnswer("an item of the feed has no kind");
    const put = (table: Table, version: unknown, prefix = "", suffix = ""): void => {
      const expiresAt = isName(item.expires_at) ? Date.parse(item.expires_at) / 1000 : NaN;
      if (
        !isName(item.id) ||
        Number.isNaN(expiresAt) ||
        !(isInteger(version) || version === Infinity)
      ) {
        throw new NoAnswer("an item of the feed lacks its id, tv or expires_at");
      }
      this.#put(table, prefix + item.id + suffix, { version, expiresAt });
    };
    switch (item.kind) {
      case "session":
        put("sessions", Infinity, "", isName(item.org_id) ? ` ${item.org_id}` : "");
        break;
      case "signing_key":
        put("keys", Infinity);
        break;
      case "user":
        put("subjects", item.tv);
        break;
      case "client":
        put("subjects", item.tv, "client:");
    }
  }

  /** Take in whatever `known` ends and `listed` does not. Returns whether there was any. */
  addMissing(known: Revocations, listed: Revocations): boolean {
    let found = false;
    for (const table of TABLES) {
      for (const [name, entry] of known.#tables[table]) {
        if (entry.version > (listed.#tables[table].get(name)?.version ?? 0)) {
          this.#put(table, name, entry);
          found = true;
        }
      }
    }
    return found;
  }

  forgetExpired(now: number): void {
    if (now < this.#firstExpiry) return;
    this.#firstExpiry = Infinity;
    for (const entries of Object.values(this.#tables)) {
      for (const [name, { expiresAt }] of entries) {
        if (expiresAt <= now) entries.delete(name);
        else this.#firstExpiry = Math.min(this.#firstExpiry, expiresAt);
      }
    }
  }

  #put(table: Table, name: string, entry: Entry): void {
    const old = this.#tables[table].get(name) ?? entry;
    this.#tables[table].set(name, {
      version: Math.max(entry.version, old.version),
      expiresAt: Math.max(entry.expiresAt, old.expiresAt),
    });
    this.#firstExpiry = Math.min(this.#firstExpiry, entry.expiresAt);
  }
}
