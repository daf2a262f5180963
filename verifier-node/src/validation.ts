/** JavaScript passes over a misspelt option or a spare argument. Here, each is an error. */

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function isName(value: unknown): value is string {
  return typeof value === "string" && value.trim() !== "";
}

export function isInteger(value: unknown): value is number {
  return Number.isSafeInteger(value);
}

/** `message` must not quote the value, which may be a secret. */
export function validate(condition: boolean, message: string): asserts condition {
  if (!condition) throw new TypeError(message);
}

export function validateOptions(owner: string, given: unknown, known: readonly string[]): void {
  const names = known.join(", ");
  validate(isRecord(given), `${owner}: give an object with these options: ${names}`);
  for (const name of Object.keys(given)) {
    validate(known.includes(name), `${owner}: there is no option "${name}". There are: ${names}`);
  }
}

/** The options among a call's last arguments. A lost value must not fall back to a weaker default. */
export function demandsIn<Demands extends object>(
  owner: string,
  rest: readonly [Demands?],
  known: readonly (keyof Demands & string)[],
): Partial<Demands> {
  if (rest.length === 0) return {};
  validateNoMore(owner, rest.slice(1));
  validateOptions(owner, rest[0], known);
  for (const [name, value] of Object.entries(rest[0] ?? {})) {
    validate(value !== undefined && value !== null, `${owner}: ${name} has no value`);
  }
  return rest[0] ?? {};
}

export function validateNoMore(owner: string, rest: readonly unknown[]): void {
  if (rest.length > 0) {
    throw new TypeError(
      `${owner}: too many arguments. Is it passed on where ${owner}(…) is meant?`,
    );
  }
}
