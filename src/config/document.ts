// A config as a tree of values, with the file and line of each value, and the problems found in it.
export type Path = readonly (string | number)[];

export interface Origin {
  readonly file: string;
  readonly line: number;
}

export interface Problem {
  readonly origin: Origin | undefined;
  readonly path: Path;
  readonly message: string;
  /** Set for the kinds of problem that code has to tell apart. */
  readonly kind?: 'unknown_key';
}

export type Tree = Record<string, unknown>;

export const isMap = (value: unknown): value is Tree =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Sets a key that the user chose. A plain assignment would treat `__proto__` specially. */
export function setKey(map: object, key: string | number, value: unknown): void {
  Object.defineProperty(map, key, { value, enumerable: true, writable: true, configurable: true });
}

export const valueAt = (root: unknown, path: Path): unknown =>
  path.reduce<unknown>(
    (value, key) =>
      typeof value === 'object' && value !== null && Object.hasOwn(value, key) ? (value as Tree)[key] : undefined,
    root,
  );

export const pathKey = (path: Path): string => path.join('\0');

export function formatProblem({ origin, path, message }: Problem): string {
  const place = origin ? `${origin.file}${origin.line > 0 ? `:${origin.line}` : ''}: ` : '';
  const key = path.map((step, i) => (typeof step === 'number' ? `[${step}]` : i > 0 ? `::${step}` : step)).join('');
  return `${place}${key ? `${key}: ` : ''}${message}`;
}

export class ConfigDocument {
  value: Tree = {};
  readonly problems: Problem[] = [];
  readonly notices: Problem[] = [];
  readonly origins = new Map<string, Origin>();
  /** The original text of each value that YAML did not read as a string. A text field needs `0123`, not `123`. */
  readonly texts = new Map<string, string>();

  /** Where the value at `path` was written, or else the nearest section around it. */
  originOf(path: Path): Origin | undefined {
    return this.origins.get(pathKey(path)) ?? (path.length > 0 ? this.originOf(path.slice(0, -1)) : undefined);
  }

  problem(path: Path, message: string, kind?: Problem['kind']): void {
    this.problems.push({ origin: this.originOf(path), path, message, ...(kind && { kind }) });
  }

  notice(path: Path, message: string): void {
    this.notices.push({ origin: this.originOf(path), path, message });
  }
}

export class ConfigError extends Error {
  constructor(problems: readonly Problem[]) {
    const place = (problem: Problem): string => problem.origin?.file ?? '';
    const sorted = problems.toSorted(
      (a, b) => place(a).localeCompare(place(b)) || (a.origin?.line ?? 0) - (b.origin?.line ?? 0),
    );
    super([...new Set(sorted.map(formatProblem))].join('\n'));
  }
}
