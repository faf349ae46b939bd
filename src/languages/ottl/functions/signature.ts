// How a function is declared: its parameters, each of which turns a compiled argument into a typed getter.
import { LRUCache } from 'lru-cache';
import { Pattern } from '../../../formats/regex/pattern.ts';
import { forkValue, type Value, ValueMap } from '../../../otlp/view/value.ts';
import type { ContextName } from '../contexts.ts';
import {
  asBool,
  asDouble,
  asDuration,
  asInt,
  asList,
  asMap,
  asText,
  asTime,
  type Datum,
  type Frame,
  fail,
  type Getter,
  isValue,
  type Setter,
} from '../datum.ts';

export interface Compiled {
  readonly get: Getter;
  /** Only a path has one. */
  readonly set?: Setter;
  /** Its result, when that is known at start-up. */
  readonly constant?: Datum;
  /** Nothing else holds what it gives, so that can be stored without a copy. */
  readonly isFresh?: boolean;
  /** The items of a list that is written out. Unlike a list value, they may be times and IDs. */
  readonly items?: readonly Compiled[];
  /** Set for the bare name of a converter. */
  readonly apply?: (datum: Datum) => Datum;
}

export interface Param<T> {
  /** What it throws is reported at start-up, at the argument. */
  bind(argument: Compiled): Getter<T>;
  /** For a parameter that may be left out. */
  readonly fallback?: Getter<T>;
}

export interface Definition {
  readonly names: readonly string[];
  readonly params: readonly Param<unknown>[];
  build(getters: readonly Getter<unknown>[]): Getter;
  /** Its result depends on its arguments alone. */
  readonly isPure?: boolean;
  readonly isFresh?: boolean;
  /** Left out: any. */
  readonly contexts?: readonly ContextName[];
  /** Runs at start-up, when the arguments from this one on are constant. It throws if they cannot work together. */
  readonly check?: readonly [from: number, (...args: never[]) => unknown];
  /** When all arguments but the first are constant, this turns them into a function of the first, at start-up. */
  readonly specialise?: (...rest: never[]) => (first: never) => Datum;
}

export type Library = Readonly<Record<string, Definition>>;

type Params<Args extends unknown[]> = readonly [...{ [K in keyof Args]: Param<Args[K]> }];

function call(run: (...args: unknown[]) => unknown, getters: readonly Getter<unknown>[]): Getter<unknown> {
  const [a, b, c] = getters;
  if (getters.length === 0) return () => run();
  if (getters.length === 1) return (frame) => run(a(frame));
  if (getters.length === 2) return (frame) => run(a(frame), b(frame));
  if (getters.length === 3) return (frame) => run(a(frame), b(frame), c(frame));
  return (frame) => run(...getters.map((get) => get(frame)));
}

/** `names` are those of named arguments, in order. */
export function editor<Args extends unknown[]>(
  names: string,
  params: Params<Args>,
  run: NoInfer<(...args: Args) => unknown>,
): Definition {
  return {
    names: names.split(' ').filter(Boolean),
    params,
    build: (getters) => call(run as (...args: unknown[]) => unknown, getters) as Getter,
  };
}

export const converter = <Args extends unknown[]>(
  names: string,
  params: Params<Args>,
  run: NoInfer<(...args: Args) => Datum>,
): Definition => ({ ...editor(names, params, run), isPure: true });

/** A converter whose result shares nothing with its arguments. */
export const parser: typeof converter = (names, params, run) => ({ ...converter(names, params, run), isFresh: true });

/** An argument that goes through `convert`: at start-up if it is constant. */
export const typed = <T>(convert: (datum: Datum) => T): Param<T> => ({
  bind({ get, constant }) {
    if (constant === undefined) return (frame) => convert(get(frame));
    const value = convert(constant);
    return () => value;
  },
});

/** For a function that works on the context's message: it takes no argument, so it comes last. */
export const FRAME: Param<Frame> = { bind: () => fail('there are too many arguments'), fallback: (frame) => frame };

export const optional = <T, const F>({ bind }: Param<T>, fallback: F): Param<T | F> => ({
  bind,
  fallback: () => fallback,
});

export const ANY: Param<Datum> = { bind: ({ get }) => get };
export const TEXT = typed(asText);
export const NOT_EMPTY = typed((datum) => asText(datum) || fail('it must not be empty'));
export const INT = typed(asInt);
export const DOUBLE = typed(asDouble);
export const BOOL = typed(asBool);
export const MAP = typed(asMap);
export const LIST = typed(asList);
export const TIME = typed(asTime);
export const DURATION = typed(asDuration);
export const TEXTS = typed((datum) => asList(datum).map(asText));
export const COUNT = typed((datum) => (asInt(datum) >= 0n ? Number(datum) : fail('it must not be negative')));

export const oneOf = <const T extends string>(...choices: T[]): Param<T> =>
  typed((datum) => choices.find((choice) => choice === datum) ?? fail(`it must be one of "${choices.join('", "')}"`));

/** Something that will be stored, and so must not be shared. */
export const OWNED: Param<Datum> = {
  bind({ get, isFresh, constant }) {
    if (isFresh || (constant !== undefined && typeof constant !== 'object')) return get;
    return (frame) => {
      const datum = get(frame);
      return isValue(datum) ? forkValue(datum) : datum;
    };
  },
};

export const ITEMS: Param<readonly Datum[]> = {
  bind: (argument) => {
    const { items } = argument;
    return items ? (frame) => items.map(({ get }) => get(frame)) : LIST.bind(argument);
  },
};

export interface Target {
  get(): Datum;
  set(datum: Datum): void;
}

export const setterOf = ({ set }: Compiled): Setter => set ?? fail('it must be a path that can be written');

export const TARGET: Param<Target> = {
  bind(argument) {
    const set = setterOf(argument);
    return (frame) => ({ get: () => argument.get(frame), set: (datum) => set(frame, datum) });
  },
};

/** A map that is changed in place. */
export const TARGET_MAP: typeof MAP = {
  bind(argument) {
    setterOf(argument);
    const { get } = argument;
    return (frame) => asMap(get(frame));
  },
};

const MAX_CACHED = 64;

/** `make` is costly, and its input may come from the data. */
export function remembered<T extends object>(make: (text: string) => T): (text: string) => T {
  const cache = new LRUCache<string, T>({ max: MAX_CACHED, memoMethod: (text) => make(text) });
  return (text) => cache.memo(text);
}

export const compiledText = <T extends object>(make: (text: string) => T): Param<T> => {
  const cached = remembered(make);
  return typed((datum) => cached(asText(datum)));
};

/** From entries whose keys all differ. */
export function mapOf(entries: Iterable<readonly [string, Value]>): ValueMap {
  const map = new ValueMap();
  for (const [key, value] of entries) map.append(key, value);
  return map;
}

export const PATTERN = compiledText((source) => new Pattern(source));
