// V8's RegExp is the fastest engine at hand, but it backtracks without limit. This file works out, from the pattern
// alone, the longest text on which its worst case is still cheap and its results are Go's.
import { type CharSet, classSource, MAX_CODE_POINT, overlaps, union } from './charset.ts';
import { type Assertion, canBeEmpty, isAnchored, type Node, type Repeat } from './syntax.ts';

/** A step takes V8 about a nanosecond. */
const MAX_STEPS_PER_CHARACTER = 1024;
/** Well below the length that fills V8's backtracking stack. */
const MAX_LENGTH = 1 << 18;
const MAX_UNROLLED = 8;
/** The end of the text, as if it were one more character. */
const END = MAX_CODE_POINT + 1;

/** The worst-case cost of matching all that follows a point in the pattern. */
interface Cost {
  /** The characters with which that part of the pattern can start to match. */
  readonly first: CharSet;
  readonly steps: number;
  /** The steps that it takes to fail at any other character. */
  readonly missSteps: number;
  readonly cannotFail: boolean;
}

const MATCHED: Cost = { first: [0, END], steps: 1, missSteps: 1, cannotFail: true };
const UNBOUNDED: Cost = { first: [0, END], steps: Infinity, missSteps: Infinity, cannotFail: false };

function either(a: Cost, b: Cost): Cost {
  return {
    first: union(a.first, b.first),
    steps: overlaps(a.first, b.first) ? a.steps + b.steps : Math.max(a.steps + b.missSteps, b.steps + a.missSteps),
    missSteps: a.missSteps + b.missSteps,
    cannotFail: a.cannotFail || b.cannotFail,
  };
}

function worstRun(set: CharSet, { min, max }: Repeat, rest: Cost, length: number): Cost {
  const stops = Math.min(max - min, length) + 1;
  // A run that nothing can undo is part of a match, so the whole search reads it once.
  const steps = rest.cannotFail
    ? rest.steps
    : overlaps(set, rest.first)
      ? stops * rest.steps
      : stops * rest.missSteps + rest.steps;
  if (min > 0) return { first: set, steps: min + steps, missSteps: 1, cannotFail: false };
  return { first: union(set, rest.first), steps, missSteps: 1 + rest.missSteps, cannotFail: rest.cannotFail };
}

function worstRepeat(node: Repeat, rest: Cost, length: number): Cost {
  const { body, min, max } = node;
  if (body.kind === 'set') return worstRun(body.set, node, rest, length);
  // JavaScript clears a group's captures on each turn, and refuses an empty turn. Go does neither.
  if (max > MAX_UNROLLED || (max > 1 && (canBeEmpty(body) || hasOptionalCapture(body, false)))) return UNBOUNDED;
  let all = rest;
  for (let turn = max; turn > 0; turn--) {
    all = worst(body, all, length);
    if (turn > min) all = either(all, rest);
  }
  return all;
}

function hasOptionalCapture(node: Node, optional: boolean): boolean {
  if ('parts' in node) return node.parts.some((part) => hasOptionalCapture(part, optional || node.kind === 'choice'));
  if (node.kind === 'repeat') return hasOptionalCapture(node.body, optional || node.min === 0);
  return node.kind === 'capture' && (optional || hasOptionalCapture(node.body, false));
}

function worst(node: Node, rest: Cost, length: number): Cost {
  if (rest.steps === Infinity) return UNBOUNDED;
  switch (node.kind) {
    case 'set':
      return { first: node.set, steps: rest.steps + 1, missSteps: 1, cannotFail: false };
    case 'assert':
      // V8 finds \B between the halves of a surrogate pair.
      if (node.assertion === 'noBoundary') return UNBOUNDED;
      if (node.assertion === 'textEnd') return { ...rest, first: [END, END], missSteps: 1, cannotFail: false };
      return { ...rest, steps: rest.steps + 1, cannotFail: false };
    case 'sequence':
      return node.parts.reduceRight((after, part) => worst(part, after, length), rest);
    case 'choice':
      return node.parts.map((part) => worst(part, rest, length)).reduce(either);
    case 'capture':
      return worst(node.body, rest, length);
    case 'repeat':
      return worstRepeat(node, rest, length);
  }
}

/** The longest text that V8 may be given, or -1 if it may be given none. */
export function longestSafeText(root: Node): number {
  const anchored = isAnchored(root);
  let safe = -1;
  for (let length = 16; length <= MAX_LENGTH; length *= 2) {
    const steps = worst(root, MATCHED, length).steps * (anchored ? 1 : length);
    if (steps > MAX_STEPS_PER_CHARACTER * length) break;
    safe = length;
  }
  return safe;
}

const ASSERTIONS: Readonly<Record<Assertion, string>> = {
  textStart: '^',
  textEnd: '$',
  lineStart: '(?:^|(?<=\\n))',
  lineEnd: '(?=\\n|$)',
  boundary: '\\b',
  noBoundary: '\\B',
};

/** Writes the pattern in JavaScript's syntax, for a RegExp with the `u` flag. */
export function nativeSource(node: Node): string {
  switch (node.kind) {
    case 'set':
      return classSource(node.set);
    case 'assert':
      return ASSERTIONS[node.assertion];
    case 'sequence':
      return node.parts.map(nativeSource).join('');
    case 'choice':
      return `(?:${node.parts.map(nativeSource).join('|')})`;
    case 'capture':
      return `(${nativeSource(node.body)})`;
    case 'repeat': {
      const body = nativeSource(node.body);
      // JavaScript's ? skips a body that matched nothing; Go's takes it.
      if (node.min === 0 && node.max === 1) return node.greedy ? `(?:${body}|)` : `(?:|${body})`;
      return `(?:${body}){${node.min},${node.max === Infinity ? '' : node.max}}${node.greedy ? '' : '?'}`;
    }
  }
}
