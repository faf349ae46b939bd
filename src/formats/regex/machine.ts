// A backtracking matcher that takes linear time. It first runs with a budget of steps, which ordinary text never
// uses up. Past that it remembers each fork and position that it has tried, and tries none twice. The memory lasts
// through all starting points and all matches in one text, so neither a search nor a replacement is quadratic.
import { contains } from './charset.ts';
import { AT_END, type Instruction, NON_ASCII, type Program } from './program.ts';
import type { Assertion } from './syntax.ts';

const FREE_STEPS_PER_CHARACTER = 16;
const MAX_MEMO_BITS = 2 ** 29;
const MAX_STACK_WORDS = 3 << 22;
const NO_MATCH = -1;
const OUT_OF_STEPS = -2;

/** Frames of three words: an instruction, a position (or a saved offset), and where a run began. */
const SMALL_STACK = new Int32Array(3 << 10);

const tooLong = (text: string): Error =>
  new RangeError(`a text of ${text.length} characters is too long for a pattern this complex`);

function entryAt(text: string, at: number): number {
  if (at >= text.length) return AT_END;
  const code = text.charCodeAt(at);
  return Math.min(code, NON_ASCII);
}

/** How many code units the character at `at` has if it is in the instruction's set, or else 0. */
function widthIn(instruction: Instruction, text: string, at: number): number {
  if (at >= text.length) return 0;
  const code = text.charCodeAt(at);
  if (code < NON_ASCII) return instruction.members[code];
  const point = text.codePointAt(at) as number;
  return contains(instruction.set, point) ? (point > 0xffff ? 2 : 1) : 0;
}

export const widthAt = (text: string, at: number): number => ((text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1);

function isWordAt(text: string, at: number): boolean {
  if (at < 0 || at >= text.length) return false;
  const code = text.charCodeAt(at);
  return (code >= 97 && code <= 122) || (code >= 65 && code <= 90) || (code >= 48 && code <= 57) || code === 95;
}

function holds(assertion: Assertion, text: string, at: number): boolean {
  switch (assertion) {
    case 'textStart':
      return at === 0;
    case 'textEnd':
      return at === text.length;
    case 'lineStart':
      return at === 0 || text.charCodeAt(at - 1) === 10;
    case 'lineEnd':
      return at === text.length || text.charCodeAt(at) === 10;
    default:
      return (isWordAt(text, at - 1) !== isWordAt(text, at)) === (assertion === 'boundary');
  }
}

/** Sets a bit, and says whether it was clear. */
function claim(memo: Uint8Array, bit: number): boolean {
  const before = memo[bit >> 3];
  memo[bit >> 3] = before | (1 << (bit & 7));
  return (before & (1 << (bit & 7))) === 0;
}

export class Machine {
  /** After a match: each group's start and end, or -1. */
  readonly offsets: Int32Array;
  readonly #program: Program;
  #stack = SMALL_STACK;
  #memo: Uint8Array | undefined;
  #steps = 0;

  constructor(program: Program) {
    this.#program = program;
    this.offsets = new Int32Array(2 * program.groups);
  }

  /** `from` is 0 for a new text, and otherwise not before the end of the last match in the same text. */
  find(text: string, from: number): boolean {
    const { start, anchored, forks, hasEmptyLoop } = this.#program;
    if (from === 0) {
      this.#memo = undefined;
      this.#steps = FREE_STEPS_PER_CHARACTER * text.length + 2 * forks + 64;
      if (hasEmptyLoop) this.#remember(text);
    } else if (this.#memo) {
      // The last match passed through the forks at this position. They were tried but did not fail, so they may be
      // tried again.
      for (let bit = from * forks; bit < (from + 1) * forks; bit++) this.#memo[bit >> 3] &= ~(1 << (bit & 7));
    }
    const last = anchored ? 0 : text.length;
    let end = NO_MATCH;
    this.offsets.fill(-1);
    for (let at = from; at <= last && end < 0; ) {
      const entry = entryAt(text, at);
      end = start.viable[entry] ? this.#attempt(text, at) : NO_MATCH;
      if (end === OUT_OF_STEPS) this.#remember(text);
      else if (end === NO_MATCH) at += entry === NON_ASCII ? widthAt(text, at) : 1;
      else this.offsets[0] = at;
    }
    this.offsets[1] = end;
    this.#stack = SMALL_STACK;
    return end >= 0;
  }

  #remember(text: string): void {
    const bits = this.#program.forks * (text.length + 1);
    if (bits > MAX_MEMO_BITS) throw tooLong(text);
    this.#memo = new Uint8Array((bits >> 3) + 1);
    this.offsets.fill(-1);
  }

  #grow(text: string): Int32Array<ArrayBuffer> {
    if (this.#stack.length >= MAX_STACK_WORDS) throw tooLong(text);
    const larger = new Int32Array(2 * this.#stack.length);
    larger.set(this.#stack);
    this.#stack = larger;
    return larger;
  }

  /** Where a match that starts at `from` ends. The cases are literals, since V8 makes a jump table only of those. */
  #attempt(text: string, from: number): number {
    const { instructions, forks } = this.#program;
    const offsets = this.offsets;
    const memo = this.#memo;
    let stack = this.#stack;
    let top = 0;
    let steps = this.#steps;
    let at = from;
    let current = this.#program.start;
    for (;;) {
      if (top === stack.length) stack = this.#grow(text);
      switch (current.op) {
        case 0 /* CHAR */:
          {
            const width = widthIn(current, text, at);
            if (width === 0) break;
            at += width;
            current = current.next;
            continue;
          }
        case 1 /* RUN */:
          {
            if (memo && !claim(memo, at * forks + current.slot)) break;
            const began = at;
            for (let width = widthIn(current, text, at); width > 0; width = widthIn(current, text, at)) {
              if (memo && !claim(memo, (at + width) * forks + current.slot)) break;
              at += width;
            }
            steps -= at - began;
            if (at > began) {
              stack[top++] = current.id;
              stack[top++] = at;
              stack[top++] = began;
            }
            current = current.next;
            continue;
          }
        case 2 /* LAZY_RUN */:
          {
            const began = at;
            const viable = current.next.viable;
            let width = 1;
            while (width > 0) {
              if (memo && !claim(memo, at * forks + current.slot)) width = 0;
              else if (viable[entryAt(text, at)]) break;
              else width = widthIn(current, text, at);
              at += width;
            }
            steps -= at - began;
            if (width === 0) break;
            stack[top] = current.id;
            stack[top + 1] = at;
            top += 3;
            current = current.next;
            continue;
          }
        case 3 /* FORK */:
          {
            if (memo && !claim(memo, at * forks + current.slot)) break;
            steps--;
            const entry = entryAt(text, at);
            if (!current.next.viable[entry]) {
              current = current.other;
              continue;
            }
            if (current.other.viable[entry]) {
              stack[top] = current.id;
              stack[top + 1] = at;
              top += 3;
            }
            current = current.next;
            continue;
          }
        case 4 /* SAVE */:
          stack[top] = current.id;
          stack[top + 1] = offsets[current.slot];
          top += 3;
          offsets[current.slot] = at;
          current = current.next;
          continue;
        case 5 /* ASSERT */:
          if (!holds(current.assertion, text, at)) break;
          current = current.next;
          continue;
        default:
          this.#steps = steps;
          return at;
      }

      // This branch failed, so backtrack to the latest alternative on the stack.
      if (memo) steps = 0;
      else if (--steps < 0) return OUT_OF_STEPS;
      for (;;) {
        if (top === 0) {
          this.#steps = steps;
          return NO_MATCH;
        }
        top -= 3;
        current = instructions[stack[top]];
        at = stack[top + 1];
        if (current.op === 4 /* SAVE */) offsets[current.slot] = at;
        else if (current.op === 3 /* FORK */) {
          current = current.other;
          break;
        } else if (current.op === 2 /* LAZY_RUN */) {
          const width = widthIn(current, text, at);
          at += width;
          if (width > 0) break;
        } else {
          const began = stack[top + 2];
          current = current.next;
          do at--;
          while (at > began && !current.viable[entryAt(text, at)]);
          if (at > began && widthAt(text, at - 1) === 2) at--;
          if (at > began) {
            stack[top + 1] = at;
            top += 3;
          }
          break;
        }
      }
    }
  }
}
