// Listening sockets and their processes, from Linux's /proc. It only reads files, and connects to nothing.
//
//   line of net/tcp = slot ":" local remote state queues timer retransmits uid timeouts inode ...
//   address         = hex ":" port in hex          where each 32 bits of hex are in the machine's byte order
import { createReadStream, readlinkSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { SocketAddress } from 'node:net';
import { endianness } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { plainAddress } from '../../../base/endpoint.ts';
import { hasCode } from '../../../base/errors.ts';

const TCP_LISTEN = '0A';
const MAX_COMMAND_CHARS = 4096;

export interface ListeningSocket {
  readonly transport: 'TCP' | 'UDP';
  readonly address: string;
  readonly port: number;
  readonly inode: string;
}

export interface SocketOwner {
  readonly name: string;
  readonly command: string;
}

function addressOf(hex: string): string {
  const bytes = Buffer.from(hex, 'hex');
  if (endianness() === 'LE') bytes.swap32();
  if (bytes.length === 4) return bytes.join('.');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return plainAddress(new SocketAddress({ address, family: 'ipv6' }).address);
}

export async function listeningIn(proc: string): Promise<ListeningSocket[]> {
  const found: ListeningSocket[] = [];
  for (const table of ['tcp', 'tcp6', 'udp', 'udp6']) {
    const transport = table.startsWith('tcp') ? 'TCP' : 'UDP';
    try {
      // The table has a line for each connection, which on a gateway are many, so it is read line by line.
      for await (const line of createInterface({ input: createReadStream(join(proc, 'net', table)) })) {
        const [, local, remote, state, , , , , , inode] = line.trim().split(/\s+/);
        if (transport === 'TCP' ? state !== TCP_LISTEN : !remote?.endsWith(':0000')) continue;
        const [hex, port] = local.split(':');
        found.push({ transport, address: addressOf(hex), port: Number.parseInt(port, 16), inode });
      }
    } catch (error) {
      // A kernel without IPv6 lacks those tables.
      if (table === 'tcp' || !hasCode(error, 'ENOENT')) throw error;
    }
  }
  return found;
}

/**
 * Returns the inode of the socket that a descriptor links to. The call is synchronous: it never waits for a disk, and
 * thousands of asynchronous calls would delay the thread pool that syncs the queues.
 */
function socketAt(descriptor: string): string | undefined {
  try {
    return /^socket:\[(\d+)\]$/.exec(readlinkSync(descriptor))?.[1];
  } catch {
    return undefined;
  }
}

/** Maps each inode to the process with the lowest ID that has it open. Only root can see other users' processes. */
export async function ownersOf(proc: string, inodes: ReadonlySet<string>): Promise<Map<string, SocketOwner>> {
  const owners = new Map<string, SocketOwner>();
  const pids = (await readdir(proc)).filter((name) => /^\d+$/.test(name)).sort((a, b) => Number(a) - Number(b));
  for (const pid of pids) {
    // A process may end at any moment.
    const text = (name: string): Promise<string> => readFile(join(proc, pid, name), 'utf8').catch(() => '');
    for (const fd of await readdir(join(proc, pid, 'fd')).catch(() => [])) {
      if (owners.size === inodes.size) return owners;
      const inode = socketAt(join(proc, pid, 'fd', fd));
      if (!inode || !inodes.has(inode) || owners.has(inode)) continue;
      const command = (await text('cmdline')).slice(0, MAX_COMMAND_CHARS).replaceAll('\0', ' ').trim();
      owners.set(inode, { name: (await text('comm')).trim(), command });
    }
  }
  return owners;
}
