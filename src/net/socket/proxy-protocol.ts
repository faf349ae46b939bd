// The PROXY protocol, by which a load balancer sends its client's address before any other byte, even before TLS.
//
//   v1 = "PROXY" SP (("TCP4" / "TCP6") SP source SP destination SP port SP port / "UNKNOWN" *ANY) CRLF
//   v2 = signature(12) version-and-command(1) family-and-transport(1) length(2) addresses *TLV

import { isIP, type Server, type Socket, SocketAddress } from 'node:net';
import { addressRanges, familyOf } from '../../base/address-ranges.ts';
import { plainAddress } from '../../base/endpoint.ts';
import type { StreamInfo } from '../../contract/listener.ts';
import type { Ingress } from '../ingress.ts';

export interface ProxySettings {
  /** Addresses and CIDR ranges. */
  readonly trusted_peers: readonly string[];
}

export interface ProxyHeader {
  readonly length: number;
  /** The client's address and the one it connected to. Left out for the load balancer's own health checks. */
  readonly ends?: StreamInfo;
}

const V1 = Buffer.from('PROXY ');
const V2 = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const MAX_V1_BYTES = 107;
const V2_FIXED_BYTES = 16;
const HEADER_TIMEOUT_MS = 10_000;

const mayStartWith = (bytes: Buffer, start: Buffer): boolean =>
  bytes.subarray(0, start.length).equals(start.subarray(0, bytes.length));

function readV1(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, MAX_V1_BYTES).indexOf('\r\n');
  if (end < 0 && bytes.length < MAX_V1_BYTES) return undefined;
  if (end < 0) throw new Error(`its PROXY line is longer than ${MAX_V1_BYTES} bytes`);
  const [, kind, source, destination, ...ports] = bytes.toString('latin1', 0, end).split(' ');
  if (kind === 'UNKNOWN') return { length: end + 2 };
  const isValid =
    [source, destination].every((ip) => isIP(ip ?? '') > 0 && `TCP${isIP(ip)}` === kind) &&
    ports.length === 2 &&
    ports.every((port) => /^\d{1,5}$/.test(port) && Number(port) <= 0xffff);
  if (!isValid) throw new Error('its PROXY line does not have TCP4 or TCP6, two addresses and two ports');
  const peer = { ip: plainAddress(source), port: Number(ports[0]) };
  return { length: end + 2, ends: { peer, local: { ip: plainAddress(destination), port: Number(ports[1]) } } };
}

function ipOf(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return plainAddress(new SocketAddress({ address, family: 'ipv6' }).address);
}

function readV2(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_BYTES) return undefined;
  const [command, family] = [bytes[12], bytes[13] >> 4];
  if (command !== 0x20 && command !== 0x21) throw new Error('its PROXY header has an unknown version or command');
  const length = V2_FIXED_BYTES + bytes.readUInt16BE(14);
  if (bytes.length < length) return undefined;
  if (command === 0x20 || (family !== 1 && family !== 2)) return { length };
  const size = family === 1 ? 4 : 16;
  const body = bytes.subarray(V2_FIXED_BYTES, length);
  if (body.length < 2 * size + 4) throw new Error('its PROXY header is too short for its addresses');
  const [peer, local] = [0, 1].map((side) => ({
    ip: ipOf(body.subarray(side * size, (side + 1) * size)),
    port: body.readUInt16BE(2 * size + 2 * side),
  }));
  return { length, ends: { peer, local } };
}

/** Undefined until the whole header has come, which is at most 64 KiB. Throws if the bytes cannot start a header. */
export function readProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  if (mayStartWith(bytes, V1)) return readV1(bytes);
  if (mayStartWith(bytes, V2)) return readV2(bytes);
  throw new Error('it did not start with a PROXY header, which every trusted peer must send');
}

type Ends = Pick<Socket, 'remoteAddress' | 'remotePort' | 'localAddress' | 'localPort'>;

export const endsOf = (socket: Ends): StreamInfo => ({
  peer: { ip: plainAddress(socket.remoteAddress), port: socket.remotePort ?? 0 },
  local: { ip: plainAddress(socket.localAddress), port: socket.localPort ?? 0 },
});

/** Identifies a connection. A TLS socket has the same key as the TCP socket beneath it. */
const keyOf = (socket: Ends): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

type Reporter = Pick<Ingress, 'log' | 'counter'>;

/**
 * Reads a trusted peer's PROXY header before any of Node's servers (net, tls, http, http2) sees the connection.
 * Connections from other peers go straight to the server, so nothing that they send can change their address.
 */
export class ProxyProtocolReader {
  readonly #ingress: Reporter;
  readonly #waiting = new Set<Socket>();
  readonly #ends = new Map<string, StreamInfo>();

  /** Create it after the server's own `connection` listeners are added. */
  constructor(server: Server, settings: ProxySettings, ingress: Reporter) {
    this.#ingress = ingress;
    const trusted = addressRanges(settings.trusted_peers);
    const listeners = server.listeners('connection');
    server.removeAllListeners('connection').on('connection', (socket: Socket) => {
      const accept = (): void => {
        for (const listener of listeners) listener.call(server, socket);
      };
      const ip = plainAddress(socket.remoteAddress);
      // A connection that was reset before it was accepted, as a health check's is, has its bytes and no address.
      if (!isIP(ip)) this.#read(socket, accept, false);
      else if (trusted.check(ip, familyOf(ip))) this.#read(socket, accept, true);
      else accept();
    });
  }

  /** The addresses in the connection's header, or else the socket's own. */
  endsOf(socket: Ends): StreamInfo {
    return this.#ends.get(keyOf(socket)) ?? endsOf(socket);
  }

  /** Ends the connections that the server has not seen yet. */
  close(): void {
    for (const socket of this.#waiting) socket.destroy();
  }

  /** Unless `isTrusted`, a header may be missing, and one that is there is only skipped. */
  #read(socket: Socket, accept: () => void, isTrusted: boolean): void {
    const key = keyOf(socket);
    let bytes = Buffer.alloc(0);
    let ends: StreamInfo | undefined;
    const refuse = (reason: string): void => {
      this.#ingress.counter('sluice_ingress_refused_connections').value++;
      this.#ingress.log.warn('A connection was closed', { peer: plainAddress(socket.remoteAddress), reason });
      socket.destroy();
    };
    const timer = setTimeout(refuse, HEADER_TIMEOUT_MS, `no PROXY header came within ${HEADER_TIMEOUT_MS} ms`);
    const ended = (): void => void socket.destroy();
    const stopWaiting = (): void => {
      clearTimeout(timer);
      this.#waiting.delete(socket);
      socket.off('readable', read).off('end', ended);
    };
    const read = (): void => {
      const chunk: Buffer | null = socket.read();
      if (!chunk) return;
      bytes = Buffer.concat([bytes, chunk]);
      let header: ProxyHeader | undefined;
      try {
        header = readProxyHeader(bytes);
      } catch (error) {
        if (isTrusted) refuse((error as Error).message);
        else header = { length: 0 };
      }
      if (!header) return;
      stopWaiting();
      ends = isTrusted ? header.ends : undefined;
      if (ends) this.#ends.set(key, ends);
      if (bytes.length > header.length) socket.unshift(bytes.subarray(header.length));
      bytes = Buffer.alloc(0);
      accept();
    };
    this.#waiting.add(socket);
    socket.on('error', () => {});
    socket.on('readable', read).on('end', ended);
    socket.on('close', () => {
      stopWaiting();
      if (this.#ends.get(key) === ends) this.#ends.delete(key);
    });
  }
}
