// `sluice load`: checks the flags, sends the load, and prints the report.
import { setMaxListeners } from 'node:events';
import { messageOf, StartError } from '../../base/errors.ts';
import { headerName, headerValue, parseDuration } from '../../config/fields.ts';
import { clientTls } from '../../config/network/tls.ts';
import type { Signal } from '../../otlp/signal.ts';
import { type Connection, connectionTo } from './connections.ts';
import { progressLine, type Result, resultOf, summary } from './report.ts';
import { type Pace, run, Tally } from './run.ts';
import { prepareBodies, SCHEMES, type Target } from './target.ts';

export interface LoadFlags {
  readonly rate: number;
  readonly duration: string;
  readonly batch?: number;
  readonly connections: number;
  readonly signal?: Signal;
  readonly encoding?: 'proto' | 'json';
  readonly compression?: 'none' | 'gzip';
  readonly header?: readonly string[];
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly json?: boolean;
}

const USUAL_BATCH = 512;
const PROGRESS_MS = 1000;

function headerOf(text: string): [string, string] {
  const [, name = '', value] = /^([^=:]+)[=:]\s*(.*)$/s.exec(text) ?? [];
  if (!headerName.safeParse(name).success || !headerValue.safeParse(value).success)
    throw new Error('--header must be name=value, on one line');
  return [name.toLowerCase(), value];
}

function targetOf(text: string, flags: LoadFlags): Target {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const scheme = SCHEMES.get(url?.protocol.slice(0, -1) ?? '');
  if (!url || !scheme || !(url.port || scheme.transport === 'http'))
    throw new Error(`the target must be SCHEME://HOST:PORT, with one of: ${[...SCHEMES.keys()].join(', ')}`);
  const unused = [
    ...(scheme.format === 'otlp' ? [] : (['signal', 'compression', 'header'] as const)),
    ...(scheme.transport === 'http' ? [] : (['encoding'] as const)),
    ...(scheme.isTls ? [] : (['ca', 'cert', 'key'] as const)),
  ].find((flag) => flags[flag]);
  if (unused) throw new Error(`--${unused} has no use with ${url.protocol}//`);
  if (!flags.cert !== !flags.key) throw new Error('--cert and --key go together');
  return {
    ...scheme,
    url,
    signal: flags.signal ?? 'logs',
    isJson: flags.encoding === 'json',
    isGzip: flags.compression === 'gzip',
    headers: Object.fromEntries(flags.header?.map(headerOf) ?? []),
    tls: clientTls.parse({ ca_file: flags.ca, cert_file: flags.cert, key_file: flags.key }),
  };
}

function paceOf({ rate, duration, batch }: LoadFlags): Pace {
  try {
    const durationMs = parseDuration(duration);
    if (durationMs < 1) throw new Error('must be at least 1ms');
    return { rate, durationMs, batch: batch ?? Math.min(USUAL_BATCH, Math.ceil(rate / 10) || USUAL_BATCH) };
  } catch (error) {
    throw new Error(`--duration ${messageOf(error)}`);
  }
}

function setUp(text: string, flags: LoadFlags): { target: Target; pace: Pace; connections: Connection[] } {
  try {
    const [target, pace] = [targetOf(text, flags), paceOf(flags)];
    return { target, pace, connections: Array.from({ length: flags.connections }, () => connectionTo(target)) };
  } catch (error) {
    throw new StartError(messageOf(error));
  }
}

/** Prints a line of progress each second. Returns a function that stops it. */
function showProgress(tally: Tally, stop: AbortController): () => void {
  const [start, end] = process.stderr.isTTY ? ['\r\x1b[K', ''] : ['', '\n'];
  let before: Result | undefined;
  const timer = setInterval(() => {
    const now = resultOf(tally);
    process.stderr.write(start + progressLine(now, before) + end);
    before = now;
    // If everything has failed so far, the address or the credential is wrong, and going on would not help.
    if (now.failed > 0 && now.accepted + now.refused === 0) stop.abort();
  }, PROGRESS_MS);
  return () => {
    clearInterval(timer);
    process.stderr.write(start);
  };
}

export async function load(text: string, flags: LoadFlags): Promise<void> {
  const { target, pace, connections } = setUp(text, flags);
  const bodies = prepareBodies(target, pace.batch, (pace.rate * pace.durationMs) / 1000 || Number.POSITIVE_INFINITY);
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  process.once('SIGINT', () => stop.abort()).once('SIGTERM', () => stop.abort());

  const tally = new Tally();
  const endProgress = showProgress(tally, stop);
  await run(connections, bodies, pace, tally, stop.signal);
  const result = resultOf(tally);
  endProgress();
  await Promise.all(connections.map((connection) => connection.close()));
  const report = flags.json ? JSON.stringify(result) : summary(result, target.format === 'otlp', pace.rate);
  process.stdout.write(`${report}\n`, () => process.exit(result.refused + result.failed > 0 ? 1 : 0));
}
