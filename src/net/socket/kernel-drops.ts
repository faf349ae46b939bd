// Linux counts the datagrams that did not fit a socket's buffer in the last column of /proc/net/udp.
import type { Socket } from 'node:dgram';
import { fstatSync, readFileSync } from 'node:fs';

const INODE_COLUMN = 9;

/** Returns a reader of the socket's count so far. It gives undefined where the system does not tell. */
export function kernelDropsOf(socket: Socket): () => number | undefined {
  const table = socket.address().family === 'IPv6' ? '/proc/net/udp6' : '/proc/net/udp';
  return () => {
    try {
      // Node has no public way to a datagram socket's descriptor, and its `_handle` getter warns.
      const key = Object.getOwnPropertySymbols(socket).find((symbol) => symbol.description === 'state symbol');
      const { fd } = (Reflect.get(socket, key as symbol) as { handle: { fd: number } }).handle;
      const inode = String(fstatSync(fd).ino);
      const rows = readFileSync(table, 'latin1').split('\n');
      const row = rows.map((line) => line.trim().split(/\s+/)).find((columns) => columns[INODE_COLUMN] === inode);
      return row && Number(row.at(-1));
    } catch {
      return undefined;
    }
  };
}
