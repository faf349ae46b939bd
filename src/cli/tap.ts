// `sluice tap`: a client of the live_page extension.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { messageOf, StartError } from '../base/errors.ts';
import type { PageState, TapRecord } from '../components/extensions/live-page/api.ts';
import { openStream } from '../net/http/request-once.ts';

export interface TapFlags {
  readonly endpoint: string;
  readonly rate: string;
  readonly count?: string;
  readonly destination?: string;
  readonly header?: readonly string[];
  readonly json?: boolean;
}

const TIMEOUT_MS = 10_000;

/** Escapes control characters, so that a record cannot start a new line or control the terminal. JSON stays valid. */
const printable = (line: string): string =>
  line.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

async function get({ endpoint, header = [] }: TapFlags, path: string): Promise<IncomingMessage> {
  if (!header.every((each) => each.includes(':'))) throw new StartError('--header must be "Name: value"');
  const headers = Object.fromEntries(header.map((each) => each.split(/: *(.*)/s, 2)));
  let response: IncomingMessage;
  try {
    const url = new URL(path, `${endpoint.includes('://') ? '' : 'http://'}${endpoint.replace(/\/?$/, '/')}`);
    const settings = { headers, ignoresProxyEnvironment: true };
    response = await openStream({ url: url.href, settings, timeoutMs: TIMEOUT_MS });
  } catch (error) {
    const why = (error as NodeJS.ErrnoException).code ?? messageOf(error);
    const shown = endpoint.replace(/[^/]*@/, '');
    throw new StartError(`cannot reach ${shown} (${why}); enable the live_page extension, or give its --endpoint`);
  }
  if (response.statusCode === 200) return response;
  const why = printable((await text(response)).trim().slice(0, 2000));
  throw new StartError(
    `the gateway answered ${response.statusCode}: ${why}${response.statusCode === 401 ? '; give a credential with --header' : ''}`,
  );
}

function parse<T>(json: string): T {
  try {
    return JSON.parse(json);
  } catch {
    throw new StartError("what answers at --endpoint is not a gateway's live page");
  }
}

async function listPoints(flags: TapFlags): Promise<void> {
  const { nodes, edges } = parse<PageState>(await text(await get(flags, 'api/state')));
  const rows = new Map<string, { point: string; rate: number; status: string }>();
  for (const { from, points, rate, destination } of edges) {
    const node = nodes.find(({ key }) => key === from);
    if (!node || node.kind === 'pipeline') continue;
    const [point] = points;
    const before = destination ? (rows.get(point)?.rate ?? 0) : 0;
    rows.set(point, { point, rate: before + rate, status: node.error ?? node.health ?? '' });
  }
  const width = Math.max(5, ...[...rows.keys()].map((point) => point.length));
  if (!flags.json) console.log(`${'POINT'.padEnd(width)}    ITEMS/S  STATUS`);
  for (const row of rows.values()) {
    const line = `${row.point.padEnd(width)} ${row.rate.toFixed(1).padStart(10)}  ${row.status}`;
    console.log(printable(flags.json ? JSON.stringify(row) : line));
  }
}

function lineOf({ time, signal, destination, service, label, text: body, attributes }: TapRecord): string {
  const parts = [
    new Date(time).toISOString().slice(11, 23),
    signal,
    destination && `to ${destination}`,
    service,
    label,
    body,
    attributes,
  ];
  return parts.filter(Boolean).join('  ');
}

export async function tap(points: readonly string[], flags: TapFlags): Promise<void> {
  if (points.length === 0) return listPoints(flags);
  if (flags.count !== undefined && !/^[1-9]\d*$/.test(flags.count))
    throw new StartError('--count must be a whole number above 0');
  const query = new URLSearchParams([
    ...points.map((point): [string, string] => ['point', point]),
    ['rate', flags.rate],
  ]);
  if (flags.destination) query.set('destination', flags.destination);
  const response = await get(flags, `api/tap?${query}`);
  // The reader of a pipe, such as `head`, may close it early.
  process.stdout.on('error', () => process.exit(0));
  console.error(`Tapping ${points.join(', ')}: up to ${flags.rate} records a second.`);
  let left = Number(flags.count ?? Number.POSITIVE_INFINITY);
  try {
    for await (const line of createInterface({ input: response })) {
      if (line === '') continue;
      const record = parse<TapRecord>(line);
      if (flags.json && !record.otlp) console.error(record.text);
      else if (!process.stdout.write(`${printable(flags.json ? JSON.stringify(record.otlp) : lineOf(record))}\n`))
        await once(process.stdout, 'drain');
      if (--left === 0) return;
    }
  } catch (error) {
    if (error instanceof StartError) throw error;
  } finally {
    response.destroy();
  }
  throw new StartError('the gateway has closed the tap');
}
