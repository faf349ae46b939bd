// Finds character boundaries and the byte order mark in UTF-8.

/** Returns `to`, or the start of a character if `to` would cut that character in two. */
export function wholeCharactersEnd(bytes: Buffer, from: number, to: number): number {
  for (let back = 1; back <= 3 && to - back >= from; back++) {
    const byte = bytes[to - back];
    if (byte < 0x80) break;
    if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? to - back : to;
  }
  return to;
}

export const afterByteOrderMark = (bytes: Buffer, from: number, to: number): number =>
  bytes[from] === 0xef && to - from >= 3 && bytes[from + 1] === 0xbb && bytes[from + 2] === 0xbf ? from + 3 : from;
