// The words that both the schemas and the parsers know.

/** By severity number, less one. */
export const LEVEL_NAMES = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'].flatMap((name) =>
  ['', '2', '3', '4'].map((step) => name + step),
);

/** OTLP's severity numbers, by name and by number. */
export const LEVELS: ReadonlyMap<string, number> = new Map(
  LEVEL_NAMES.flatMap((name, index) => [name, String(index + 1)].map((key) => [key, index + 1] as const)),
);

/** The digits of nanoseconds that one unit of the last number has. */
export const EPOCH_LAYOUTS: Readonly<Record<string, number>> = {
  s: 9,
  ms: 6,
  us: 3,
  ns: 0,
  's.ms': 6,
  's.us': 3,
  's.ns': 0,
};
