// Sends INFO to Redis. A client library would buffer a reply of any size, and a discovered server is not trusted.
//
//   command = "*" count CRLF { "$" length CRLF bytes CRLF }
//   reply   = "+" text CRLF | "-" text CRLF | "$" length CRLF bytes CRLF
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { parseEndpoint } from '../../../base/endpoint.ts';
import { clientTlsOptions } from '../../../net/tls/options.ts';
import { unlessAborted } from '../shared/scraper/scraper.ts';
import type { Config } from './definition.ts';

const MAX_REPLY_BYTES = 1024 * 1024;
const MAX_LINE_BYTES = 1024;

const command = (...words: string[]): string =>
  `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join('')}`;

function open({ transport, endpoint, tls }: Config): Socket {
  const address = transport === 'unix' ? { path: endpoint, host: '' } : parseEndpoint(endpoint);
  // As in the Collector, naming a certificate authority turns TLS on.
  if (tls.insecure && !tls.ca_file && !tls.ca_pem) return connect(address);
  return connectTls({
    ...address,
    servername: isIP(address.host) ? undefined : address.host,
    ...clientTlsOptions(tls),
  });
}

async function infoFrom(socket: Socket): Promise<string> {
  let unread = '';
  for await (const chunk of socket.setEncoding('latin1')) {
    unread = (unread + chunk).replace(/^\+OK\r\n/, '');
    const [head, kind, rest] = /^(.)(.*)\r\n/.exec(unread) ?? [];
    if (!head && unread.length < MAX_LINE_BYTES) continue;
    if (kind === '-') throw new Error(`Redis answered: ${rest.slice(0, 200)}`);
    if (!head || kind !== '$' || !/^\d+$/.test(rest)) throw new Error('the server does not answer as Redis does');
    if (Number(rest) > MAX_REPLY_BYTES) throw new Error('the answer to INFO is larger than 1 MiB');
    const end = head.length + Number(rest);
    if (unread.length >= end) return unread.slice(head.length, end);
  }
  throw new Error('the server closed the connection without an answer');
}

/** Returns the fields of the server's INFO, by name. */
export async function readInfo(config: Config, signal: AbortSignal): Promise<Map<string, string>> {
  const { username, password } = config;
  const socket = open(config);
  socket.write((password ? command('AUTH', ...(username ? [username] : []), password) : '') + command('INFO', 'all'));
  const text = await unlessAborted(signal, infoFrom(socket)).finally(() => socket.destroy());
  return new Map(Array.from(text.matchAll(/^([^#:\s]+):(.*)$/gm), ([, name, value]) => [name, value]));
}
