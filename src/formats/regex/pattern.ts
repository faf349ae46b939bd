// Patterns in Go's syntax, with Go's results, in time linear in the text.
import { COST, spend } from '../../otlp/view/allowance.ts';
import { Machine, widthAt } from './machine.ts';
import { longestSafeText, nativeSource } from './native.ts';
import { Program } from './program.ts';
import { parsePattern } from './syntax.ts';

/** The whole match, then each group's text; undefined for a group that took no part, where Go gives ''. */
export interface Match extends ReadonlyArray<string | undefined> {
  readonly 0: string;
  readonly index: number;
}

export type Replacer = (match: Match) => string;

/** Matching throws a RangeError when the pattern's forks times the text's length pass 2^29 and it must backtrack. */
export class Pattern {
  readonly source: string;
  /** By group number; '' for the whole match and for a group with no name. Names may repeat. */
  readonly names: readonly string[];
  readonly #machine: Machine;
  readonly #native: RegExp;
  readonly #longestNative: number;

  /** Throws an Error that says what is wrong, and where. */
  constructor(source: string, engines: 'fastest' | 'linear' = 'fastest') {
    const syntax = parsePattern(source);
    this.source = source;
    this.names = syntax.names;
    this.#machine = new Machine(new Program(syntax));
    this.#longestNative = engines === 'fastest' ? longestSafeText(syntax.root) : -1;
    this.#native = new RegExp(this.#longestNative < 0 ? '' : nativeSource(syntax.root), 'gu');
  }

  test(text: string): boolean {
    if (text.length > this.#longestNative) return this.#machine.find(text, 0);
    this.#native.lastIndex = 0;
    return this.#native.test(text);
  }

  /** The leftmost match. */
  exec(text: string): Match | null {
    return this.#find(text, 0);
  }

  /** As in Go, an empty match right after another match does not count. */
  matchAll(text: string, limit = Infinity): Match[] {
    const matches: Match[] = [];
    for (let match = this.exec(text); match && matches.length < limit; match = this.#after(text, match)) {
      spend(COST.map);
      matches.push(match);
    }
    return matches;
  }

  /** `replacer` is often a `template`. */
  replaceAll(text: string, replacer: Replacer): string {
    let result = '';
    let copied = 0;
    for (let match = this.exec(text); match; match = this.#after(text, match)) {
      const replacement = replacer(match);
      // V8 keeps a joined string as a tree of its pieces.
      spend(COST.entry + replacement.length);
      result += text.slice(copied, match.index) + replacement;
      copied = match.index + match[0].length;
    }
    return result + text.slice(copied);
  }

  /** Go's expansion of `$1`, `${1}`, `$name` and `$$`. A name is as long as can be, and an unknown one gives ''. */
  template(template: string): Replacer {
    const parts = template.split(/(\$\$|\$[\p{L}\p{Nd}_]+|\$\{[\p{L}\p{Nd}_]+\})/u).map((part, i) => {
      if (i % 2 === 0) return part;
      if (part === '$$') return '$';
      const name = part.replace(/[${}]/g, '');
      if (/^(0|[1-9]\d{0,7})$/.test(name)) return [Number(name)];
      return this.names.flatMap((other, group) => (other === name ? [group] : []));
    });
    if (parts.length === 1) return () => template;
    return (match) => {
      let text = '';
      for (const part of parts) text += typeof part === 'string' ? part : firstOf(match, part);
      return text;
    };
  }

  /** The next match that counts. */
  #after(text: string, last: Match): Match | null {
    const end = last.index + last[0].length;
    if (end > last.index) {
      const match = this.#find(text, end);
      if (!match || match.index + match[0].length > end) return match;
    }
    return end < text.length ? this.#find(text, end + widthAt(text, end)) : null;
  }

  #find(text: string, from: number): Match | null {
    if (text.length <= this.#longestNative) {
      this.#native.lastIndex = from;
      return this.#native.exec(text);
    }
    if (!this.#machine.find(text, from)) return null;
    const { offsets } = this.#machine;
    const match = new Array(this.names.length) as (string | undefined)[] & { 0: string; index: number };
    for (let group = 0; group < match.length; group++)
      match[group] = offsets[2 * group + 1] < 0 ? undefined : text.slice(offsets[2 * group], offsets[2 * group + 1]);
    match.index = offsets[0];
    return match;
  }
}

function firstOf(match: Match, groups: readonly number[]): string {
  for (const group of groups) if (match[group] !== undefined) return match[group];
  return '';
}

/** A pattern that matches exactly this text. */
export const quotePattern = (text: string): string => text.replace(/[\\.+*?()|[\]{}^$]/g, '\\$&');
