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

export interface Listening {
  readonly transport: 'TCP' | 'UDP';
  readonly address: string;
  readonly port: number;
  readonly inode: string;
}

export interface Owner {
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

export async function listeningIn(proc: string): Promise<Listening[]> {
  const found: Listening[] = [];
  for (const table of ['tcp', 'tcp6', 'udp', 'udp6']) {
    const transport = table.startsWith('tcp') ? 'TCP' : 'UDP';
    try {
      // A gateway's table has a line for each of its connections, so it is not read whole.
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

/** It never waits for a disk, and thousands of these must not queue in the pool that syncs the queues. */
function socketAt(descriptor: string): string | undefined {
  try {
    return /^socket:\[(\d+)\]$/.exec(readlinkSync(descriptor))?.[1];
  } catch {
    return undefined;
  }
}

/** By inode, the process with the lowest ID that has it. Another user's processes show only to root. */
export async function ownersOf(proc: string, inodes: ReadonlySet<string>): Promise<Map<string, Owner>> {
  const owners = new Map<string, Owner>();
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
