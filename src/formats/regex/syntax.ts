// Reads Go's (RE2's) pattern syntax. Flags are resolved here, so the tree has none.
import {
  ANY,
  type CharSet,
  foldCase,
  MAX_CODE_POINT,
  negate,
  PERL_CLASSES,
  POSIX_CLASSES,
  unicodeClass,
  union,
} from './charset.ts';

export type Assertion = 'textStart' | 'textEnd' | 'lineStart' | 'lineEnd' | 'boundary' | 'noBoundary';

export interface Repeat {
  readonly kind: 'repeat';
  readonly body: Node;
  readonly min: number;
  readonly max: number;
  readonly greedy: boolean;
}

export type Node =
  | { readonly kind: 'set'; readonly set: CharSet }
  | { readonly kind: 'assert'; readonly assertion: Assertion }
  | { readonly kind: 'sequence' | 'choice'; readonly parts: readonly Node[] }
  | { readonly kind: 'capture'; readonly index: number; readonly body: Node }
  | Repeat;

export interface Syntax {
  readonly root: Node;
  /** By group number; '' for the whole match and for a group with no name. */
  readonly names: readonly string[];
}

const MAX_REPEAT = 1000;
const MAX_DEPTH = 200;
const NOT_NEWLINE = negate([10, 10]);
const CONTROL_ESCAPES: Readonly<Record<string, number>> = { a: 7, f: 12, n: 10, r: 13, t: 9, v: 11 };
const ASSERTION_ESCAPES: Readonly<Record<string, Assertion>> = {
  A: 'textStart',
  z: 'textEnd',
  b: 'boundary',
  B: 'noBoundary',
};
const QUANTIFIER = /(?:([*+?])|\{(0|[1-9]\d*)(,(0|[1-9]\d*)?)?\})(\??)/y;

export function canBeEmpty(node: Node): boolean {
  switch (node.kind) {
    case 'set':
      return false;
    case 'assert':
      return true;
    case 'sequence':
      return node.parts.every(canBeEmpty);
    case 'choice':
      return node.parts.some(canBeEmpty);
    case 'capture':
      return canBeEmpty(node.body);
    case 'repeat':
      return node.min === 0 || canBeEmpty(node.body);
  }
}

/** Whether it can match only at the start of the text. */
export function isAnchored(node: Node): boolean {
  if (node.kind === 'assert') return node.assertion === 'textStart';
  if (node.kind === 'sequence') return node.parts.length > 0 && isAnchored(node.parts[0]);
  if (node.kind === 'choice') return node.parts.every(isAnchored);
  return node.kind === 'capture' && isAnchored(node.body);
}

/** How many times the innermost part is written out when counted repeats are expanded. */
function copies(node: Node): number {
  if ('parts' in node) return node.parts.reduce((most, part) => Math.max(most, copies(part)), 1);
  if (node.kind === 'repeat') return Math.max(1, node.max === Infinity ? node.min : node.max) * copies(node.body);
  return node.kind === 'capture' ? copies(node.body) : 1;
}

class Parser {
  readonly names = [''];
  readonly #source: string;
  #at = 0;
  #flags = '';

  constructor(source: string) {
    this.#source = source;
  }

  parse(): Node {
    const root = this.#choice(0);
    if (this.#at < this.#source.length) this.#fail('unexpected )');
    return root;
  }

  #fail(problem: string, at = this.#at): never {
    const near = this.#source.slice(at, at + 20);
    throw new Error(`invalid pattern: ${problem} at character ${at + 1}${near && ` (\`${near}\`)`}`);
  }

  #take(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.#at;
    const match = token.exec(this.#source);
    if (match) this.#at = token.lastIndex;
    return match;
  }

  #skip(text: string): boolean {
    const found = this.#source.startsWith(text, this.#at);
    if (found) this.#at += text.length;
    return found;
  }

  #fold(set: CharSet): CharSet {
    return this.#flags.includes('i') ? foldCase(set) : set;
  }

  #literal(point: number): Node {
    return { kind: 'set', set: this.#fold([point, point]) };
  }

  #choice(depth: number): Node {
    if (depth > MAX_DEPTH) this.#fail(`groups nest more than ${MAX_DEPTH} deep`);
    const parts = [this.#sequence(depth)];
    while (this.#skip('|')) parts.push(this.#sequence(depth));
    if (parts.length === 1) return parts[0];
    if (parts.every((part) => part.kind === 'set')) return { kind: 'set', set: union(...parts.map(({ set }) => set)) };
    return { kind: 'choice', parts };
  }

  #sequence(depth: number): Node {
    const parts: Node[] = [];
    let repeated = false;
    while (this.#at < this.#source.length && !'|)'.includes(this.#source[this.#at])) {
      const start = this.#at;
      const quantifier = this.#take(QUANTIFIER);
      if (quantifier) {
        if (repeated) this.#fail('a repetition follows a repetition', start);
        parts.push(this.#repeat(parts.pop() ?? this.#fail('nothing to repeat', start), quantifier));
      } else parts.push(...this.#atoms(depth));
      repeated = quantifier !== null;
    }
    return parts.length === 1 ? parts[0] : { kind: 'sequence', parts };
  }

  #repeat(body: Node, { 1: sign, 2: low, 3: comma, 4: high, 5: lazy, index }: RegExpExecArray): Node {
    const min = sign ? Number(sign === '+') : Number(low);
    const max = sign ? (sign === '?' ? 1 : Infinity) : comma ? Number(high ?? Infinity) : min;
    const node: Node = { kind: 'repeat', body, min, max, greedy: (lazy === '?') === this.#flags.includes('U') };
    if (min > max || copies(node) > MAX_REPEAT) this.#fail(`invalid repeat count (the most is ${MAX_REPEAT})`, index);
    return node;
  }

  #atoms(depth: number): Node[] {
    const multiline = this.#flags.includes('m');
    if (this.#skip('(')) return this.#group(depth);
    if (this.#skip('[')) return [{ kind: 'set', set: this.#bracket() }];
    if (this.#skip('.')) return [{ kind: 'set', set: this.#flags.includes('s') ? ANY : NOT_NEWLINE }];
    if (this.#skip('^')) return [{ kind: 'assert', assertion: multiline ? 'lineStart' : 'textStart' }];
    if (this.#skip('$')) return [{ kind: 'assert', assertion: multiline ? 'lineEnd' : 'textEnd' }];
    const assertion = this.#take(/\\([AzbB])/y);
    if (assertion) return [{ kind: 'assert', assertion: ASSERTION_ESCAPES[assertion[1]] }];
    const quoted = this.#take(/\\Q(.*?)(?:\\E|$)/sy);
    if (quoted) return [...quoted[1]].map((char) => this.#literal(char.codePointAt(0) as number));
    const set = this.#classEscape();
    return [set ? { kind: 'set', set } : this.#literal(this.#character())];
  }

  #group(depth: number): Node[] {
    const start = this.#at - 1;
    const outerFlags = this.#flags;
    let index = 0;
    const flags = this.#take(/\?([imsU]*)(?:-([imsU]+))?([:)])/y);
    if (flags) {
      this.#flags = [...(outerFlags + flags[1])].filter((flag) => !flags[2]?.includes(flag)).join('');
      if (flags[3] === ')') return [];
    } else {
      const name = this.#take(/\?P?<(\w+)>/y)?.[1] ?? '';
      if (this.#take(/\?<?[=!]/y)) this.#fail("Go's syntax has no look-ahead or look-behind", start);
      if (!name && this.#take(/\?P?</y)) this.#fail('a group name may have only letters, digits and _', start);
      if (!name && this.#skip('?')) this.#fail('unknown kind of group', start);
      index = this.names.push(name) - 1;
    }
    const body = this.#choice(depth + 1);
    if (!this.#skip(')')) this.#fail('missing closing )', start);
    this.#flags = outerFlags;
    return [index ? { kind: 'capture', index, body } : body];
  }

  #bracket(): CharSet {
    const start = this.#at - 1;
    const negated = this.#skip('^');
    const members: CharSet[] = [];
    do {
      if (this.#at >= this.#source.length) this.#fail('missing closing ]', start);
      members.push(this.#posixClass() ?? this.#classEscape() ?? this.#range());
    } while (!this.#skip(']'));
    return negated ? negate(union(...members)) : union(...members);
  }

  #range(): CharSet {
    const start = this.#at;
    const low = this.#character();
    const high = this.#take(/-(?=[^\]])/y) ? this.#character() : low;
    if (high < low) this.#fail('a range runs backwards', start);
    return this.#fold([low, high]);
  }

  #named(set: CharSet | undefined, negated: boolean, at: number): CharSet {
    const folded = this.#fold(set ?? this.#fail('unknown character class', at));
    return negated ? negate(folded) : folded;
  }

  #posixClass(): CharSet | undefined {
    const match = this.#take(/\[:(\^?)(.*?):\]/sy);
    return match ? this.#named(POSIX_CLASSES.get(match[2]), match[1] === '^', match.index) : undefined;
  }

  #classEscape(): CharSet | undefined {
    const perl = this.#take(/\\([dsw])/iy);
    if (perl) return this.#named(PERL_CLASSES.get(perl[1].toLowerCase()), perl[1] < 'a', perl.index);
    const match = this.#take(/\\(p)(?:\{(\^?)([^}]*)\}|(.))/iy);
    if (!match) return undefined;
    return this.#named(unicodeClass(match[3] ?? match[4]), (match[1] === 'P') !== (match[2] === '^'), match.index);
  }

  #character(): number {
    const start = this.#at;
    const plain = this.#take(/[^\\]/uy);
    if (plain) return plain[0].codePointAt(0) as number;
    const match = this.#take(/\\(?:(0[0-7]{0,2}|[1-7][0-7]{1,2})|x([\da-fA-F]{2})|x\{([\da-fA-F]+)\}|(.))/sy);
    if (!match) this.#fail('a backslash ends the pattern');
    const [, octal, byte, long, char] = match;
    if (char === undefined) {
      const point = octal ? Number.parseInt(octal, 8) : Number.parseInt(byte ?? long, 16);
      if (point <= MAX_CODE_POINT) return point;
    } else if (char in CONTROL_ESCAPES) return CONTROL_ESCAPES[char];
    else if (/\d/.test(char)) this.#fail("Go's syntax has no back-references", start);
    else if (char < '\x80' && !/[a-z]/i.test(char)) return char.charCodeAt(0);
    return this.#fail('invalid escape', start);
  }
}

export function parsePattern(source: string): Syntax {
  const parser = new Parser(source);
  return { root: parser.parse(), names: parser.names };
}
