// The severity names and epoch layouts that both the config schemas and the parsers use.

/** The name of severity number `n` is at index `n - 1`. */
export const LEVEL_NAMES = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'].flatMap((name) =>
  ['', '2', '3', '4'].map((step) => name + step),
);

/** OTLP's severity numbers, by name and by number. */
export const LEVELS: ReadonlyMap<string, number> = new Map(
  LEVEL_NAMES.flatMap((name, index) => [name, String(index + 1)].map((key) => [key, index + 1] as const)),
);

/** For each layout, the unit of its last number, as a power of ten of nanoseconds. */
export const EPOCH_LAYOUTS: Readonly<Record<string, number>> = {
  s: 9,
  ms: 6,
  us: 3,
  ns: 0,
  's.ms': 6,
  's.us': 3,
  's.ns': 0,
};
