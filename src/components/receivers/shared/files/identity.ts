// Which text a file holds. An inode alone cannot say, since files are truncated, copied and compressed, and inodes
// are used again. Nor can the first bytes alone, since different files may start alike.
//
//   the file's inode   its text                              it is
//   known              as it was                             the same file, perhaps renamed
//   known              another                               truncated: new, and the old text may turn up in a copy
//   new                that of a file which has gone         that file, copied or compressed
//   new                that of a file which is still there   a copy being made, if that one goes soon; else new
//   new                unknown                               new

import type { Source } from './followed-file.ts';
import type { Reader } from './reader.ts';

export const startsWith = (bytes: Buffer, start: Buffer): boolean => bytes.subarray(0, start.length).equals(start);

/** One of them may have been read while it was shorter. */
export const startAlike = (a: Buffer, b: Buffer): boolean => startsWith(a, b) || startsWith(b, a);

/** Whether the file still has the bytes that the reader saw last. */
export function hasTail(source: Source, { tail, tailEnd, packedAt }: Reader): boolean {
  if (source.isGzip) return source.size >= packedAt;
  return source.read(tailEnd - tail.length, tail.length).equals(tail);
}

/** For a file whose inode is not the reader's. */
export function isCopyOf(source: Source, head: Buffer, reader: Reader): boolean {
  if (!startAlike(head, reader.bookmark.head)) return false;
  if (source.isGzip) return true;
  // A copy lacks what was written between the copying and the truncation, and never has the original's name.
  return source.size < reader.tailEnd ? source.path !== reader.bookmark.path : hasTail(source, reader);
}
