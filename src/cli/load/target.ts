// What `sluice load` sends, and where to.
import { gzipSync } from 'node:zlib';
import type { ClientTls } from '../../config/network/tls.ts';
import { fromJson } from '../../otlp/json/read.ts';
import type { Signal } from '../../otlp/signal.ts';
import { Chance, proseBody, requestJson, syslogLines } from './payloads.ts';

export interface Scheme {
  readonly format: 'otlp' | 'syslog' | 'lines';
  readonly transport: 'http' | 'grpc' | 'tcp' | 'udp';
  readonly isTls?: boolean;
}

export const SCHEMES: ReadonlyMap<string, Scheme> = new Map<string, Scheme>([
  ['http', { format: 'otlp', transport: 'http' }],
  ['https', { format: 'otlp', transport: 'http', isTls: true }],
  ['grpc', { format: 'otlp', transport: 'grpc' }],
  ['grpcs', { format: 'otlp', transport: 'grpc', isTls: true }],
  ['syslog', { format: 'syslog', transport: 'tcp' }],
  ['syslog+tls', { format: 'syslog', transport: 'tcp', isTls: true }],
  ['syslog+udp', { format: 'syslog', transport: 'udp' }],
  ['tcp', { format: 'lines', transport: 'tcp' }],
  ['tls', { format: 'lines', transport: 'tcp', isTls: true }],
  ['udp', { format: 'lines', transport: 'udp' }],
]);

export interface Target extends Scheme {
  readonly url: URL;
  readonly signal: Signal;
  readonly isJson: boolean;
  readonly isGzip: boolean;
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: ClientTls;
}

/** Making a record takes more CPU than the gateway spends on it, so this many are made first and sent repeatedly. */
const DISTINCT_RECORDS = 32_768;

function bodyOf({ format, signal, isJson, isGzip }: Target, chance: Chance, records: number): Buffer {
  if (format === 'syslog') return syslogLines(chance, records);
  if (format === 'lines') return Buffer.from(Array.from({ length: records }, () => `${proseBody(chance)}\n`).join(''));
  const json = requestJson(chance, signal, records);
  const plain = isJson ? json : fromJson(signal, json).bytes;
  return isGzip ? gzipSync(plain) : plain;
}

/** Bodies of `batch` records each, and no more of them than a run of `total` records needs. */
export function prepareBodies(target: Target, batch: number, total: number): Buffer[] {
  const chance = new Chance(Math.floor(Math.random() * 2 ** 31), Date.now());
  const length = Math.ceil(Math.min(total, DISTINCT_RECORDS) / batch);
  return Array.from({ length }, () => bodyOf(target, chance, batch));
}
