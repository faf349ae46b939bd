// Parses, formats and resolves `host:port` endpoints.
import { lookup } from 'node:dns/promises';
import { isIPv6 } from 'node:net';

export interface Endpoint {
  /** '' for every interface. */
  readonly host: string;
  readonly port: number;
}

export function parseEndpoint(text: string): Endpoint {
  const match = /^(?:\[([^\]]+)\]|([^:/\s]*)):(\d{1,5})$/.exec(text);
  if (!match || Number(match[3]) > 0xffff)
    throw new Error(`must be host:port, such as localhost:4317 or [::1]:4317, not "${text}"`);
  return { host: match[1] ?? match[2], port: Number(match[3]) };
}

export const formatEndpoint = (host: string, port: number): string =>
  isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;

/**
 * Resolves a host name to the address to bind. It prefers IPv4, as the Collector does. Undefined means all interfaces.
 */
export async function bindAddress(host: string, transport = ''): Promise<string | undefined> {
  const family = Number(/[46]$/.exec(transport)?.[0] ?? 0);
  if (host === '') return family === 4 ? '0.0.0.0' : undefined;
  const found = await lookup(host, { all: true, family });
  return (found.find((each) => each.family === 4) ?? found[0]).address;
}

/** Removes the ::ffff: prefix that a dual-stack socket puts on the address of an IPv4 peer. */
export const plainAddress = (address = ''): string =>
  address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
