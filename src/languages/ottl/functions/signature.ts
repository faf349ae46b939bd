// Helpers to declare an OTTL function. Each of its parameters turns a compiled argument into a typed getter.
import { LRUCache } from 'lru-cache';
import { copyOfText } from '../../../base/text.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import { spend } from '../../../otlp/view/allowance.ts';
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
  type Frame,
  fail,
  type Getter,
  isValue,
  type OttlValue,
  type Setter,
} from '../values.ts';

/** A compiled expression. */
export interface CompiledExpression {
  readonly get: Getter;
  /** Present only if the expression is a path that can be written. */
  readonly set?: Setter;
  /** The expression's result, if that is known at start-up. */
  readonly constant?: OttlValue;
  /** True if nothing else refers to the result, so that it can be stored without a copy. */
  readonly isFresh?: boolean;
  /** The items of a list literal. Unlike the items of a list value, they may be times and IDs. */
  readonly items?: readonly CompiledExpression[];
  /** Present if the expression is the name of a converter, such as `SHA256`. It calls that converter. */
  readonly apply?: (value: OttlValue) => OttlValue;
}

export interface Param<T> {
  /** Runs at start-up. An error that it throws is reported at the argument's position. */
  bind(argument: CompiledExpression): Getter<T>;
  /** Gives the default value of an optional parameter. */
  readonly fallback?: Getter<T>;
}

export interface FunctionDefinition {
  readonly names: readonly string[];
  readonly params: readonly Param<unknown>[];
  build(getters: readonly Getter<unknown>[]): Getter;
  /** True if the result depends only on the arguments, so that a call on constants can be evaluated at start-up. */
  readonly isPure?: boolean;
  readonly isFresh?: boolean;
  /** The contexts in which the function may be used. If absent, it may be used in all. */
  readonly contexts?: readonly ContextName[];
  /**
   * A check that runs at start-up if all arguments from index `from` on are constant. It gets those arguments, and
   * throws if they conflict.
   */
  readonly check?: readonly [from: number, (...args: never[]) => unknown];
  /** Runs at start-up if all arguments but the first are constant. It turns them into a function of the first. */
  readonly specialise?: (...rest: never[]) => (first: never) => OttlValue;
}

export type Library = Readonly<Record<string, FunctionDefinition>>;

type Params<Args extends unknown[]> = readonly [...{ [K in keyof Args]: Param<Args[K]> }];

function call(run: (...args: unknown[]) => unknown, getters: readonly Getter<unknown>[]): Getter<unknown> {
  const [a, b, c] = getters;
  if (getters.length === 0) return () => run();
  if (getters.length === 1) return (frame) => run(a(frame));
  if (getters.length === 2) return (frame) => run(a(frame), b(frame));
  if (getters.length === 3) return (frame) => run(a(frame), b(frame), c(frame));
  return (frame) => run(...getters.map((get) => get(frame)));
}

/** Declares a function that is never evaluated at start-up. `names` has the parameter names, separated by spaces. */
export function editor<Args extends unknown[]>(
  names: string,
  params: Params<Args>,
  run: NoInfer<(...args: Args) => unknown>,
): FunctionDefinition {
  return {
    names: names.split(' ').filter(Boolean),
    params,
    build: (getters) => call(run as (...args: unknown[]) => unknown, getters) as Getter,
  };
}

export const converter = <Args extends unknown[]>(
  names: string,
  params: Params<Args>,
  run: NoInfer<(...args: Args) => OttlValue>,
): FunctionDefinition => ({ ...editor(names, params, run), isPure: true });

/** A converter whose result shares nothing with its arguments. */
export const parser: typeof converter = (names, params, run) => ({ ...converter(names, params, run), isFresh: true });

/** A parameter whose argument goes through `convert`. A constant argument is converted once, at start-up. */
export const typed = <T>(convert: (input: OttlValue) => T): Param<T> => ({
  bind({ get, constant }) {
    if (constant === undefined) return (frame) => convert(get(frame));
    const value = convert(constant);
    return () => value;
  },
});

/** Passes the frame to a function that works on the context's message. It takes no argument, so list it last. */
export const FRAME: Param<Frame> = { bind: () => fail('there are too many arguments'), fallback: (frame) => frame };

export const optional = <T, const F>({ bind }: Param<T>, fallback: F): Param<T | F> => ({
  bind,
  fallback: () => fallback,
});

export const ANY: Param<OttlValue> = { bind: ({ get }) => get };
export const TEXT = typed(asText);
export const NOT_EMPTY = typed((value) => asText(value) || fail('it must not be empty'));
export const INT = typed(asInt);
export const DOUBLE = typed(asDouble);
export const BOOL = typed(asBool);
export const MAP = typed(asMap);
export const LIST = typed(asList);
export const TIME = typed(asTime);
export const DURATION = typed(asDuration);
export const TEXTS = typed((value) => asList(value).map(asText));
export const COUNT = typed((value) => (asInt(value) >= 0n ? Number(value) : fail('it must not be negative')));

export const oneOf = <const T extends string>(...choices: T[]): Param<T> =>
  typed((value) => choices.find((choice) => choice === value) ?? fail(`it must be one of "${choices.join('", "')}"`));

/** A parameter whose value will be stored. The value is copied if something else may refer to it. */
export const OWNED: Param<OttlValue> = {
  bind({ get, isFresh, constant }) {
    if (isFresh || (constant !== undefined && typeof constant !== 'object')) return get;
    return (frame) => {
      const value = get(frame);
      return isValue(value) ? forkValue(value) : value;
    };
  },
};

export const ITEMS: Param<readonly OttlValue[]> = {
  bind: (argument) => {
    const { items } = argument;
    return items ? (frame) => items.map(({ get }) => get(frame)) : LIST.bind(argument);
  },
};

export interface Target {
  get(): OttlValue;
  set(value: OttlValue): void;
}

export const setterOf = ({ set }: CompiledExpression): Setter => set ?? fail('it must be a path that can be written');

export const TARGET: Param<Target> = {
  bind(argument) {
    const set = setterOf(argument);
    return (frame) => ({ get: () => argument.get(frame), set: (value) => set(frame, value) });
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
const MAX_CACHED_CHARS = 64 * 1024;
/** About what compiling a pattern takes for each of its characters. */
const BYTES_PER_CHAR = 256;

/** Caches the results of `make`, which is costly. The cache is bounded, because the text may come from the data. */
export function memoized<T extends object>(make: (text: string) => T): (text: string) => T {
  const cache = new LRUCache<string, T>({ max: MAX_CACHED, maxSize: MAX_CACHED_CHARS });
  return (text) => {
    const known = cache.get(text);
    if (known) return known;
    spend(text.length * BYTES_PER_CHAR);
    const copy = copyOfText(text);
    const made = make(copy);
    cache.set(copy, made, { size: copy.length + 1 });
    return made;
  };
}

export const compiledText = <T extends object>(make: (text: string) => T): Param<T> => {
  const cached = memoized(make);
  return typed((value) => cached(asText(value)));
};

/** Builds a map without a check for duplicates, so the keys must all differ. */
export function mapOf(entries: Iterable<readonly [string, Value]>): ValueMap {
  const map = new ValueMap();
  for (const [key, value] of entries) map.append(key, value);
  return map;
}

export const PATTERN = compiledText((source) => new Pattern(source));
