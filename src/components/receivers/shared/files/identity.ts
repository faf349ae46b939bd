// Recognises a file by its inode and its text. The inode is not enough: files are truncated, copied and compressed,
// and inodes are used again. The first bytes are not enough either, since different files may start alike.
//
//   the file's inode   its text                              it is
//   known              as it was                             the same file, perhaps renamed
//   known              another                               truncated: new, and the old text may turn up in a copy
//   new                that of a file which has gone         that file, copied or compressed
//   new                that of a file which is still there   a copy being made, if that one goes soon; else new
//   new                unknown                               new

import type { FollowedFile } from './followed-file.ts';
import type { FileReader } from './reader.ts';

export const startsWith = (bytes: Buffer, start: Buffer): boolean => bytes.subarray(0, start.length).equals(start);

/** Whether either fingerprint is a prefix of the other. One may have been read while its file was shorter. */
export const startAlike = (a: Buffer, b: Buffer): boolean => startsWith(a, b) || startsWith(b, a);

/** Whether the file still has the bytes that the reader saw last. */
export function hasTail(file: FollowedFile, { tail, tailEnd, packedAt }: FileReader): boolean {
  if (file.isGzip) return file.size >= packedAt;
  return file.read(tailEnd - tail.length, tail.length).equals(tail);
}

/** Whether `file` is a copy of the file that `reader` has read. Call it only if their inodes differ. */
export function isCopyOf(file: FollowedFile, head: Buffer, reader: FileReader): boolean {
  if (!startAlike(head, reader.bookmark.head)) return false;
  if (file.isGzip) return true;
  // A copy lacks what was written between the copying and the truncation, and never has the original's name.
  return file.size < reader.tailEnd ? file.path !== reader.bookmark.path : hasTail(file, reader);
}
