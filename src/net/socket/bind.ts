// Binds TCP, UDP and Unix sockets, for one thread or shared by several, and explains why binding failed.
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer, isIPv4, type Server } from 'node:net';
import { getSystemErrorName } from 'node:util';
import { addon } from '../../base/addon/addon.ts';
import { bindAddress, formatEndpoint, parseEndpoint } from '../../base/endpoint.ts';
import { type ConnectionLimit, limitConnections, MAX_CONNECTIONS } from './connection-limit.ts';

const BACKLOG = 4096;

const EXPLANATIONS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the address is already in use; stop what holds it, or choose another',
  EACCES: 'permission denied; ports below 1024 need CAP_NET_BIND_SERVICE',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is not known',
  EAI_AGAIN: 'the host name could not be looked up',
};

export function listenError(endpoint: string, error: unknown): Error {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return new Error(`cannot listen on ${endpoint}: ${EXPLANATIONS[code] ?? message}`, { cause: error });
}

/** Removes a socket file on which nothing listens, such as one that a killed process left behind. */
async function removeDeadSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  await once(probe, 'connect').then(
    () => probe.destroy(),
    () => rmSync(path),
  );
}

export interface Binding {
  readonly endpoint: string;
  readonly transport?: string;
  readonly max_connections?: number;
  /** How many threads listen on this address together. The endpoint is then from `findUnused`. */
  readonly sharedBy?: number;
}

/** Opens this thread's socket on an address that several threads share, and returns its file descriptor. */
function sharedSocket({ endpoint, transport }: Binding, isUdp = false): number {
  const { host, port } = parseEndpoint(endpoint);
  const fd = addon?.sharedSocket(host, port, isUdp ? 1 : 0, transport === 'tcp6' ? 1 : 0) as number;
  if (fd >= 0) return fd;
  const code = getSystemErrorName(fd);
  throw Object.assign(new Error(code), { code });
}

/** Returns the bound address. */
export async function listenOn(
  server: Server,
  binding: Binding,
  atLimit?: Omit<ConnectionLimit, 'maxConnections'>,
): Promise<string> {
  const { endpoint, transport, sharedBy } = binding;
  try {
    // Given a descriptor, Node reads the backlog only from an argument of its own.
    if (sharedBy) server.listen({ fd: sharedSocket(binding) }, BACKLOG);
    else if (transport === 'unix') {
      await removeDeadSocket(endpoint);
      server.listen({ path: endpoint, backlog: BACKLOG });
    } else {
      const { host, port } = parseEndpoint(endpoint);
      server.listen({
        host: await bindAddress(host, transport),
        port,
        backlog: BACKLOG,
        ipv6Only: transport === 'tcp6',
      });
    }
    await once(server, 'listening');
  } catch (error) {
    throw listenError(endpoint, error);
  }
  const maxConnections = Math.ceil((binding.max_connections || MAX_CONNECTIONS) / (sharedBy ?? 1));
  limitConnections(server, { ...atLimit, maxConnections });
  // A failed accept, as when file descriptors run out, loses one connection and must not end the process.
  server.on('error', () => {});
  const bound = server.address() as AddressInfo | string;
  return typeof bound === 'string' ? bound : formatEndpoint(bound.address, bound.port);
}

export async function bindUdp(socket: UdpSocket, binding: Binding, address: string, port: number): Promise<void> {
  const where = binding.sharedBy ? { fd: sharedSocket(binding, true) } : { address, port };
  // With a descriptor, the event comes before `bind` returns.
  await Promise.all([once(socket, 'listening'), socket.bind(where)]);
}

/**
 * Binds the address alone for a moment, and returns it as bound. With SO_REUSEPORT from the start, a second gateway
 * would share the port with no error, and with port 0 each thread would get a different port.
 */
export async function findUnused({ endpoint, transport }: Binding, isUdp: boolean): Promise<string> {
  if (!isUdp) {
    const server = createServer((socket) => socket.destroy());
    const address = await listenOn(server, { endpoint, transport });
    await once(server.close(), 'close');
    return address;
  }
  try {
    const { host, port } = parseEndpoint(endpoint);
    const ip = (await bindAddress(host)) ?? '::';
    const socket = createSocket(isIPv4(ip) ? 'udp4' : 'udp6');
    await once(socket.bind(port, ip), 'listening');
    const address = formatEndpoint(ip, socket.address().port);
    await once(socket.close(), 'close');
    return address;
  } catch (error) {
    throw listenError(`${endpoint} (UDP)`, error);
  }
}
