import { VERSION } from '../../../../base/version.ts';
import { fromJson } from '../../../../otlp/json/read.ts';
import type { Catalogue } from './catalogue.ts';
import type { ScraperConfig } from './config.ts';

/** A number is an int. */
type Attribute = string | number | readonly string[];
export type Attributes = Readonly<Record<string, Attribute>>;

const CUMULATIVE = 2;
const INT64 = /^-?\d{1,18}$/;

function anyValue(value: Attribute): object {
  if (typeof value === 'object') return { arrayValue: { values: value.map(anyValue) } };
  return typeof value === 'string' ? { stringValue: value } : { intValue: value };
}

const listOf = (attributes: Attributes): object[] =>
  Object.entries(attributes).map(([key, value]) => ({ key, value: anyValue(value) }));

const nanos = (ms: number): string => `${Math.max(0, Math.round(ms))}000000`;

/** What one scrape found. */
export class Points<Name extends string> {
  readonly resource: Record<string, Attribute> = {};
  /** Since when its counters count, in milliseconds since the epoch. */
  startedAt: number;
  count = 0;
  /** The metrics whose value was no number. */
  readonly unreadable: Name[] = [];
  readonly #catalogue: Catalogue<Name>;
  readonly #switches: ScraperConfig['metrics'];
  readonly #points = new Map<Name, object[]>();

  constructor(catalogue: Catalogue<Name>, switches: ScraperConfig['metrics'], startedAt: number) {
    this.#catalogue = catalogue;
    this.#switches = switches;
    this.startedAt = startedAt;
  }

  /** It is left out if it is not enabled, or has no value. Text keeps a large count exact. */
  add(name: Name, value: string | number | undefined, attributes: Attributes = {}): void {
    if (value === undefined || !this.#switches[name].enabled) return;
    const { isDouble } = this.#catalogue[name];
    if (isDouble ? value === '' || !Number.isFinite(Number(value)) : !INT64.test(String(value))) {
      this.unreadable.push(name);
      return;
    }
    const point = {
      attributes: listOf(attributes),
      ...(isDouble ? { asDouble: Number(value) } : { asInt: String(BigInt(value)) }),
    };
    if (!this.#points.get(name)?.push(point)) this.#points.set(name, [point]);
    this.count++;
  }

  /** An OTLP export request. */
  encode(scope: string, now: number): Buffer {
    const times = { startTimeUnixNano: nanos(this.startedAt), timeUnixNano: nanos(now) };
    const metrics = [...this.#points].map(([name, points]) => {
      const { kind, unit, help } = this.#catalogue[name];
      const dataPoints = points.map((point) => ({ ...point, ...times }));
      const sum = { dataPoints, aggregationTemporality: CUMULATIVE, isMonotonic: kind === 'counter' };
      return { name, unit, description: help, ...(kind === 'gauge' ? { gauge: { dataPoints } } : { sum }) };
    });
    const scopeMetrics = [{ scope: { name: scope, version: VERSION }, metrics }];
    const request = { resourceMetrics: [{ resource: { attributes: listOf(this.resource) }, scopeMetrics }] };
    return fromJson('metrics', Buffer.from(JSON.stringify(request))).bytes;
  }
}
