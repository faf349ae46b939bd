// Collects the data points of one scrape, and encodes them as a request.
import { VERSION } from '../../../../base/version.ts';
import { encodeMetrics, type Metric, type NumberPoint } from '../../../../otlp/build/metrics.ts';
import { buildSingleScopeRequest, encodeResource, encodeScope } from '../../../../otlp/build/request.ts';
import type { Value } from '../../../../otlp/view/value.ts';
import type { Catalogue } from './catalogue.ts';
import type { ScraperConfig } from './config.ts';

/** A number becomes an int attribute. */
type Attribute = string | number | readonly string[];
export type Attributes = Readonly<Record<string, Attribute>>;

const INT64 = /^-?\d{1,18}$/;

const pairsOf = (attributes: Attributes): [string, Value][] =>
  Object.entries(attributes).map(([key, value]) => [key, typeof value === 'number' ? BigInt(value) : value]);

const nanos = (ms: number): bigint => BigInt(Math.max(0, Math.round(ms))) * 1_000_000n;

/** What one scrape found. */
export class Points<Name extends string> {
  readonly resource: Record<string, Attribute> = {};
  /** When the scraped counters started to count, in milliseconds since the epoch. */
  startedAt: number;
  count = 0;
  /** The metrics whose value was no number. */
  readonly unreadable: Name[] = [];
  readonly #catalogue: Catalogue<Name>;
  readonly #switches: ScraperConfig['metrics'];
  readonly #points = new Map<Name, Pick<NumberPoint, 'attributes' | 'value'>[]>();

  constructor(catalogue: Catalogue<Name>, switches: ScraperConfig['metrics'], startedAt: number) {
    this.#catalogue = catalogue;
    this.#switches = switches;
    this.startedAt = startedAt;
  }

  /**
   * Adds a point, unless the metric is disabled or the value is undefined. Pass a large count as text to keep it exact.
   */
  add(name: Name, value: string | number | undefined, attributes: Attributes = {}): void {
    if (value === undefined || !this.#switches[name].enabled) return;
    const { isDouble } = this.#catalogue[name];
    if (isDouble ? value === '' || !Number.isFinite(Number(value)) : !INT64.test(String(value))) {
      this.unreadable.push(name);
      return;
    }
    const point = { attributes: pairsOf(attributes), value: isDouble ? Number(value) : BigInt(value) };
    if (!this.#points.get(name)?.push(point)) this.#points.set(name, [point]);
    this.count++;
  }

  /** Returns the points as an OTLP export request. */
  encode(scope: string, now: number): Buffer {
    const times = { start: nanos(this.startedAt), time: nanos(now) };
    const metrics = Array.from(this.#points, ([name, found]): Metric => {
      const { kind, unit, help } = this.#catalogue[name];
      const metric = { name, unit, description: help, points: found.map((point) => ({ ...point, ...times })) };
      if (kind === 'gauge') return { ...metric, type: 'gauge' };
      return { ...metric, type: 'sum', temporality: 'cumulative', isMonotonic: kind === 'counter' };
    });
    const resource = encodeResource(pairsOf(this.resource));
    return buildSingleScopeRequest(resource, encodeScope(scope, { version: VERSION }), encodeMetrics(metrics));
  }
}
