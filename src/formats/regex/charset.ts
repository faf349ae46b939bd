// Sets of characters for patterns: set operations, the named classes, and case folding.

/** Sorted, disjoint, inclusive ranges of code points: low, high, low, high... */
export type CharSet = readonly number[];

export const MAX_CODE_POINT = 0x10ffff;
export const ANY: CharSet = [0, MAX_CODE_POINT];

export function union(...sets: CharSet[]): CharSet {
  const ranges: [number, number][] = [];
  for (const set of sets) for (let i = 0; i < set.length; i += 2) ranges.push([set[i], set[i + 1]]);
  const merged: number[] = [];
  for (const [low, high] of ranges.sort((a, b) => a[0] - b[0])) {
    const last = merged.length - 1;
    if (last > 0 && low <= merged[last] + 1) merged[last] = Math.max(merged[last], high);
    else merged.push(low, high);
  }
  return merged;
}

export function negate(set: CharSet): CharSet {
  const rest: number[] = [];
  let next = 0;
  for (let i = 0; i < set.length; i += 2) {
    if (set[i] > next) rest.push(next, set[i] - 1);
    next = set[i + 1] + 1;
  }
  if (next <= MAX_CODE_POINT) rest.push(next, MAX_CODE_POINT);
  return rest;
}

export function overlaps(a: CharSet, b: CharSet): boolean {
  for (let i = 0, j = 0; i < a.length && j < b.length; ) {
    if (a[i + 1] < b[j]) i += 2;
    else if (b[j + 1] < a[i]) j += 2;
    else return true;
  }
  return false;
}

export function contains(set: CharSet, point: number): boolean {
  for (let low = 0, high = set.length >> 1; low < high; ) {
    const middle = (low + high) >> 1;
    if (point < set[2 * middle]) high = middle;
    else if (point > set[2 * middle + 1]) low = middle + 1;
    else return true;
  }
  return false;
}

/** Writes the set as a character class for a JavaScript RegExp with the `u` flag. */
export function classSource(set: CharSet): string {
  const escaped = (point: number): string => `\\u{${point.toString(16)}}`;
  if (set.length === 2 && set[0] === set[1]) return escaped(set[0]);
  return `[${set.map((point, i) => (i % 2 ? '-' : '') + escaped(point)).join('')}]`;
}

/** The code points that have a Unicode property, read out of V8's tables. */
function withProperty(property: string): CharSet {
  const runs = new RegExp(`\\p{${property}}+`, 'gu');
  const blocks: CharSet[] = [];
  const BLOCK = 0x800;
  const points = new Array<number>(BLOCK);
  for (let start = 0; start <= MAX_CODE_POINT; start += BLOCK) {
    // The block of surrogates is skipped, because in a string they would form pairs.
    if (start === 0xd800) continue;
    for (let i = 0; i < BLOCK; i++) points[i] = start + i;
    const width = start > 0xffff ? 2 : 1;
    for (const { 0: run, index } of String.fromCodePoint(...points).matchAll(runs))
      blocks.push([start + index / width, start + (index + run.length) / width - 1]);
  }
  return union(...blocks);
}

const unicodeClasses = new Map<string, CharSet>([
  ['Any', ANY],
  ['ASCII', [0, 0x7f]],
]);

/** A general category such as `Lu`, or a script such as `Greek`. */
export function unicodeClass(name: string): CharSet | undefined {
  if (!unicodeClasses.has(name) && /^\w+$/.test(name)) {
    for (const kind of ['gc', 'sc']) {
      try {
        unicodeClasses.set(name, withProperty(`${kind}=${name}`));
        break;
      } catch {
        // V8 knows no such value of this kind.
      }
    }
  }
  return unicodeClasses.get(name);
}

const spans = (pairs: string): CharSet => [...pairs].map((char) => char.charCodeAt(0));
const WORD = spans('09AZ__az');

export const PERL_CLASSES: ReadonlyMap<string, CharSet> = new Map([
  ['d', spans('09')],
  ['s', spans('\t\n\f\r  ')],
  ['w', WORD],
]);

export const POSIX_CLASSES: ReadonlyMap<string, CharSet> = new Map([
  ['alnum', spans('09AZaz')],
  ['alpha', spans('AZaz')],
  ['ascii', spans('\0\x7f')],
  ['blank', spans('\t\t  ')],
  ['cntrl', spans('\0\x1f\x7f\x7f')],
  ['digit', spans('09')],
  ['graph', spans('!~')],
  ['lower', spans('az')],
  ['print', spans(' ~')],
  ['punct', spans('!/:@[`{~')],
  ['space', spans('\t\r  ')],
  ['upper', spans('AZ')],
  ['word', WORD],
  ['xdigit', spans('09AFaf')],
]);

/** The ASCII letters, with the long s and the Kelvin sign, which are the only other characters that fold to ASCII. */
const ASCII_CASED = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz\u017f\u212a';
let allCased: string | undefined;

function casedCharacters(): string {
  const set = withProperty('Changes_When_Casemapped');
  let text = '';
  for (let i = 0; i < set.length; i += 2)
    for (let point = set[i]; point <= set[i + 1]; point++) text += String.fromCodePoint(point);
  return text;
}

/** The set with every other case of its members. */
export function foldCase(set: CharSet): CharSet {
  const isAscii = set[set.length - 1] < 0x80;
  if (!isAscii) allCased ??= casedCharacters();
  const folded = (isAscii ? ASCII_CASED : (allCased as string)).match(new RegExp(classSource(set), 'giu')) ?? [];
  return union(set, ...folded.map((char) => Array<number>(2).fill(char.codePointAt(0) as number)));
}
