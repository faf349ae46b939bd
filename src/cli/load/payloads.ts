// Seeded telemetry that varies as real traffic does. A log record is about 340 bytes and gzips about 3.5 to 1.
import type { Signal } from '../../otlp/signal.ts';

/** A seeded generator of random values. */
export class Chance {
  /** The earliest time of a record, in milliseconds since the epoch. */
  readonly startMs: number;
  #state: number;

  constructor(seed: number, startMs = 1_781_524_800_000) {
    this.startMs = startMs;
    this.#state = seed;
  }

  below(limit: number): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return Math.floor((((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32) * limit);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  hex(digits: number): string {
    return Array.from({ length: digits }, () => this.below(16).toString(16)).join('');
  }

  words(count: number): string {
    return Array.from({ length: count }, () => this.pick(WORDS)).join(' ');
  }
}

const WORDS =
  `order cart payment session token cache query index shard replica lease worker batch upload invoice refund user
  account stock price started finished failed retried skipped expired created updated removed accepted denied queued slow
  stale missing upstream timeout for from with after while in on`.split(/\s+/);
const SERVICES = ['checkout', 'catalog', 'billing', 'search', 'identity', 'shipping', 'gateway', 'mailer'];
export const ROUTES = ['/api/orders', '/api/cart', '/api/items', '/api/users', '/login', '/search', '/health'];
export const METHODS = ['GET', 'GET', 'GET', 'POST', 'PUT', 'DELETE'];
export const STATUSES = [200, 200, 200, 200, 201, 204, 304, 400, 404, 500];
const SEVERITIES = [
  [5, 'DEBUG'],
  [5, 'DEBUG'],
  [9, 'INFO'],
  [9, 'INFO'],
  [9, 'INFO'],
  [9, 'INFO'],
  [13, 'WARN'],
  [17, 'ERROR'],
] as const;
const RESOURCES_PER_REQUEST = 4;

const attributes = (map: Record<string, string | number>): object[] =>
  Object.entries(map).map(([key, value]) => ({
    key,
    value: typeof value === 'number' ? { intValue: String(value) } : { stringValue: value },
  }));

const timeOf = (chance: Chance): bigint => BigInt(chance.startMs + chance.below(1000)) * 1_000_000n;
export const addressOf = (chance: Chance): string => `10.${chance.below(4)}.${chance.below(256)}.${chance.below(256)}`;

const requestAttributes = (chance: Chance): object[] =>
  attributes({
    'http.method': chance.pick(METHODS),
    'http.route': chance.pick(ROUTES),
    'http.status_code': chance.pick(STATUSES),
    'client.address': addressOf(chance),
    'user.id': `u${chance.below(1e4)}`,
    'thread.name': `pool-${chance.below(32)}`,
  });

export type BodyMaker = (chance: Chance) => string;

export const proseBody: BodyMaker = (chance) =>
  `${chance.words(13 + chance.below(6))} id=${chance.hex(8)} took ${chance.below(900)}ms`;

function logRecord(chance: Chance, body: BodyMaker): object {
  const [severityNumber, severityText] = chance.pick(SEVERITIES);
  const time = timeOf(chance);
  return {
    timeUnixNano: String(time),
    observedTimeUnixNano: String(time),
    severityNumber,
    severityText,
    body: { stringValue: body(chance) },
    attributes: requestAttributes(chance),
    traceId: chance.hex(32),
    spanId: chance.hex(16),
  };
}

/** Traces of about four spans, mixed together as an agent's batches are. */
function spans(chance: Chance, count: number): object[] {
  const traces = Array.from({ length: Math.ceil(count / 4) }, () => chance.hex(32));
  return Array.from({ length: count }, () => {
    const start = timeOf(chance);
    return {
      traceId: chance.pick(traces),
      spanId: chance.hex(16),
      parentSpanId: chance.hex(16),
      name: `${chance.pick(METHODS)} ${chance.pick(ROUTES)}`,
      kind: 2 + chance.below(2),
      startTimeUnixNano: String(start),
      endTimeUnixNano: String(start + BigInt(chance.below(1e9))),
      attributes: [...requestAttributes(chance), ...attributes({ 'db.statement': chance.words(6) })],
      status: { code: chance.below(3) },
    };
  });
}

/** Gauges, sums and histograms of up to eight points each. */
function metrics(chance: Chance, count: number): object[] {
  return Array.from({ length: Math.ceil(count / 8) }, (_, index) => {
    const kind = chance.pick(['gauge', 'sum', 'sum', 'histogram']);
    const dataPoints = Array.from({ length: Math.min(8, count - index * 8) }, () => {
      const point = {
        attributes: requestAttributes(chance).slice(0, 4),
        startTimeUnixNano: `${chance.startMs}000000`,
        timeUnixNano: String(timeOf(chance)),
      };
      if (kind !== 'histogram') return { ...point, asDouble: chance.below(1e7) / 100 };
      const bucketCounts = Array.from({ length: 8 }, () => chance.below(500));
      const total = bucketCounts.reduce((sum, each) => sum + each);
      return {
        ...point,
        count: total,
        sum: chance.below(1e7) / 10,
        bucketCounts,
        explicitBounds: [5, 10, 25, 50, 100, 250, 1000],
      };
    });
    return {
      name: chance.words(3).replaceAll(' ', '.'),
      unit: '1',
      [kind]: { dataPoints, ...(kind !== 'gauge' && { aggregationTemporality: 2 }) },
    };
  });
}

export function requestJson(chance: Chance, signal: Signal, records: number, body = proseBody): Buffer {
  const resources = records >= 16 * RESOURCES_PER_REQUEST ? RESOURCES_PER_REQUEST : 1;
  const name = { logs: 'Logs', traces: 'Spans', metrics: 'Metrics' }[signal];
  const contents = {
    logs: (count: number) => ({ logRecords: Array.from({ length: count }, () => logRecord(chance, body)) }),
    traces: (count: number) => ({ spans: spans(chance, count) }),
    metrics: (count: number) => ({ metrics: metrics(chance, count) }),
  }[signal];
  const list = Array.from({ length: resources }, (_, index) => {
    const count = Math.floor((records + index) / resources);
    const service = chance.pick(SERVICES);
    const resource = {
      attributes: attributes({
        'service.name': service,
        'host.name': `node-${chance.below(200)}`,
        'k8s.pod.name': `${service}-${chance.hex(10)}`,
      }),
    };
    return {
      resource,
      [`scope${name}`]: [{ scope: { name: `${service}.server`, version: '2.4.1' }, ...contents(count) }],
    };
  });
  return Buffer.from(JSON.stringify({ [`resource${name}`]: list }));
}

/** RFC 5424 lines of about 200 bytes, half of them with structured data. */
export function syslogLines(chance: Chance, count: number): Buffer {
  const lines = Array.from({ length: count }, () => {
    const time = new Date(chance.startMs + chance.below(60_000)).toISOString();
    const hasData = chance.below(2) === 0;
    const data = hasData ? `[request@32473 client="${addressOf(chance)}" status="${chance.pick(STATUSES)}"]` : '-';
    const message = `${chance.words((hasData ? 6 : 13) + chance.below(5))} id=${chance.hex(12)}`;
    return `<${128 + chance.below(8)}>1 ${time} node-${chance.below(200)}.example.com ${chance.pick(SERVICES)} ${chance.below(30_000)} ID${chance.below(90)} ${data} ${message}\n`;
  });
  return Buffer.from(lines.join(''));
}
