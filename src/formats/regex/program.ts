// Turns a pattern's tree into instructions for machine.ts.
import { type CharSet, contains, overlaps } from './charset.ts';
import { type Assertion, canBeEmpty, isAnchored, type Node, type Repeat, type Syntax } from './syntax.ts';

export const CHAR = 0;
/** Greedy: takes as many characters of a set as it can, and gives them back one by one when backtracking. */
export const RUN = 1;
/** Lazy: takes as few characters of a set as it can. */
export const LAZY_RUN = 2;
/** Tries `next`, then `other`. */
export const FORK = 3;
export const SAVE = 4;
export const ASSERT = 5;
export const MATCH = 6;

/** A table has an entry for each ASCII character, and then these two. */
export const NON_ASCII = 128;
export const AT_END = 129;

const MAX_INSTRUCTIONS = 100_000;
const MAX_LOOK_AHEAD_STEPS = 256;
const EVERYTHING = new Uint8Array(AT_END + 1).fill(1);

/** One class for all kinds, so that the machine's loop sees one shape. */
export class Instruction {
  readonly op: number;
  readonly id: number;
  next: Instruction = this;
  other: Instruction = this;
  /** SAVE: which offset. FORK and runs: which bit remembers that it was tried at a position. */
  slot = 0;
  assertion: Assertion = 'textStart';
  set: CharSet = [];
  members: Uint8Array = EVERYTHING;
  /** The characters at which a match can go on from here. */
  viable: Uint8Array = EVERYTHING;

  constructor(op: number, id: number) {
    this.op = op;
    this.id = id;
  }
}

export class Program {
  readonly instructions: Instruction[] = [];
  readonly start: Instruction;
  readonly anchored: boolean;
  readonly groups: number;
  forks = 0;
  /** Whether a loop can repeat without reading a character. Only the machine's memo ends such a loop. */
  hasEmptyLoop = false;
  readonly #tables = new Map<CharSet, Uint8Array>();

  constructor({ root, names }: Syntax) {
    this.anchored = isAnchored(root);
    this.groups = names.length;
    this.start = this.#compile(root, this.#add(MATCH));
    for (const instruction of this.instructions) instruction.viable = viableAt(instruction);
  }

  #add(op: number, next?: Instruction): Instruction {
    if (this.instructions.length === MAX_INSTRUCTIONS)
      throw new Error(`invalid pattern: it is too large (over ${MAX_INSTRUCTIONS} steps with its repeats written out)`);
    const instruction = new Instruction(op, this.instructions.length);
    if (next) instruction.next = next;
    if (op === FORK || op === RUN || op === LAZY_RUN) instruction.slot = this.forks++;
    this.instructions.push(instruction);
    return instruction;
  }

  #reading(op: number, set: CharSet, next: Instruction): Instruction {
    const members = this.#tables.get(set) ?? tableOf(set);
    this.#tables.set(set, members);
    return Object.assign(this.#add(op, next), { set, members });
  }

  #fork(first: Instruction, second: Instruction, inOrder = true): Instruction {
    return Object.assign(this.#add(FORK, inOrder ? first : second), { other: inOrder ? second : first });
  }

  #compile(node: Node, next: Instruction): Instruction {
    switch (node.kind) {
      case 'set':
        return this.#reading(CHAR, node.set, next);
      case 'assert':
        return Object.assign(this.#add(ASSERT, next), { assertion: node.assertion });
      case 'sequence':
        return node.parts.reduceRight((after, part) => this.#compile(part, after), next);
      case 'choice':
        return node.parts.map((part) => this.#compile(part, next)).reduceRight((b, a) => this.#fork(a, b));
      case 'capture': {
        const close = Object.assign(this.#add(SAVE, next), { slot: 2 * node.index + 1 });
        return Object.assign(this.#add(SAVE, this.#compile(node.body, close)), { slot: 2 * node.index });
      }
      case 'repeat':
        return this.#repeat(node, next);
    }
  }

  #repeat({ body, min, max, greedy }: Repeat, next: Instruction): Instruction {
    let entry = next;
    let required = min;
    if (max !== Infinity) {
      for (let turn = min; turn < max; turn++) entry = this.#fork(this.#compile(body, entry), next, greedy);
    } else if (body.kind === 'set') {
      entry = this.#reading(greedy ? RUN : LAZY_RUN, body.set, next);
    } else {
      const loop = this.#fork(next, next);
      const turn = this.#compile(body, loop);
      loop[greedy ? 'next' : 'other'] = turn;
      const empty = canBeEmpty(body);
      this.hasEmptyLoop ||= empty;
      // Go reads x* as (x+)? when x can be empty, which decides what an empty turn captures.
      entry = min > 0 ? turn : empty ? this.#fork(turn, next, greedy) : loop;
      required--;
    }
    for (; required > 0; required--) entry = this.#compile(body, entry);
    return entry;
  }
}

function tableOf(set: CharSet): Uint8Array {
  const table = new Uint8Array(AT_END + 1);
  for (let code = 0; code < NON_ASCII; code++) table[code] = Number(contains(set, code));
  table[NON_ASCII] = Number(overlaps(set, [NON_ASCII, Infinity]));
  return table;
}

function viableAt(start: Instruction): Uint8Array {
  if (start.op === CHAR) return start.members;
  const table = new Uint8Array(AT_END + 1);
  const reached = new Set([start]);
  for (const { op, members, assertion, next, other } of reached) {
    if (op === MATCH || reached.size > MAX_LOOK_AHEAD_STEPS) return EVERYTHING;
    if (op <= LAZY_RUN) for (let code = 0; code <= NON_ASCII; code++) table[code] |= members[code];
    if (op === ASSERT && assertion === 'textEnd') table[AT_END] = 1;
    else if (op !== CHAR) reached.add(next);
    if (op === FORK) reached.add(other);
  }
  return table;
}
