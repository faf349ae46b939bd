// Counts the items of each request into delta sums, which are stored under that request's acknowledgement. So nothing
// waits in memory, a refused request is never counted, and the shards' counts add up with no shared state.

import type { CreateConnector } from '../../../contract/runtime.ts';
import { type ContextName, LEVELS } from '../../../languages/ottl/contexts.ts';
import { anyOf, type Reporter, withoutStacks } from '../../../languages/ottl/program.ts';
import { unitNeededBy } from '../../../languages/ottl/units.ts';
import { Frame } from '../../../languages/ottl/values.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import type { Batch, SliceRun } from '../../../otlp/batch.ts';
import { encodeMetrics, type Metric, type NumberPoint } from '../../../otlp/build/metrics.ts';
import { buildRequest, encodeResource, encodeScope } from '../../../otlp/build/request.ts';
import { keep } from '../../../otlp/keep.ts';
import { MESSAGES } from '../../../otlp/schema.ts';
import { spend, unspent } from '../../../otlp/view/allowance.ts';
import { fieldNamed } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewReader } from '../../../otlp/view/processor.ts';
import { fromPlain, toJson } from '../../../otlp/view/text.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import type { View } from '../../../otlp/view/view.ts';
import type { CountConfig } from './definition.ts';

/** The scope has the Collector's name, because backends make a label of it. */
const SCOPE = encodeScope('github.com/open-telemetry/opentelemetry-collector-contrib/connector/countconnector');
const COUNTED = { logs: ['log'], traces: ['span', 'spanevent'], metrics: ['metric', 'datapoint'] } as const;

/** A series' objects, and its point while it is encoded. */
const SERIES_BYTES = 512;
const BUFFER_BYTES = 256;
const TIMES = ['timeUnixNano'];
const SPAN_TIMES = ['startTimeUnixNano', 'endTimeUnixNano'];

type CounterConfig = CountConfig['logs'][string];

interface Series {
  readonly values: readonly Value[];
  count: number;
}

/** The counts of one kind of message, such as spans or their events, under one resource. */
class Tally {
  /** The earliest and the latest time of the messages, or 0 if none of them has one. */
  start = 0n;
  end = 0n;
  /** For each counter, its series by their attributes. */
  readonly series: Map<string, Series>[];

  constructor(counters: number) {
    this.series = Array.from({ length: counters }, () => new Map());
  }

  addTimesOf(message: Message): void {
    if (message.type === MESSAGES.Metric) return;
    for (const name of message.type === MESSAGES.Span ? SPAN_TIMES : TIMES) {
      const time = message.get(fieldNamed(message.type, name) as never) as bigint;
      if (time > this.end) this.end = time;
      if (time !== 0n && (this.start === 0n || time < this.start)) this.start = time;
    }
  }
}

function attributeOf(message: Message, key: string): Value | undefined {
  for (const { attributes } of [message, message.scope, message.resource])
    if (attributes.has(key)) return attributes.get(key);
  return undefined;
}

function counterOf(name: string, config: CounterConfig, context: ContextName, reporter: Reporter) {
  const counts = config.conditions.length > 0 ? anyOf(config.conditions, context, 'ignore', reporter) : undefined;
  const keys = config.attributes.map(({ key }) => key);
  const defaults = config.attributes.map(({ default_value: value }) =>
    value === undefined ? value : fromPlain(value),
  );
  return {
    /** Counts the frame's message, if it matches. Returns the memory that this has added. */
    count(frame: Frame, series: Map<string, Series>): number {
      if (counts && !counts(frame)) return 0;
      const values = keys.map((key, index) => attributeOf(frame.target, key) ?? defaults[index]);
      if (values.includes(undefined)) return 0;
      const identity = values.map((value) => `${typeof value}${toJson(value as Value, true)}`).join();
      const known = series.get(identity);
      if (known) {
        known.count++;
        return 0;
      }
      // The series may outlast the slice that the values are in.
      series.set(identity, { values: (values as Value[]).map((value) => keep(value)), count: 1 });
      return SERIES_BYTES + 3 * identity.length;
    },
    /** One metric, or none if no message matched. */
    metricsOf(series: Map<string, Series>, start: bigint, time: bigint): Metric[] {
      const points = Array.from(series.values(), ({ values, count }): NumberPoint => {
        const attributes = ValueMap.of(keys.map((key, index) => [key, values[index]]));
        return { attributes, start, time, value: BigInt(count) };
      });
      if (points.length === 0) return [];
      return [{ name, description: config.description, type: 'sum', temporality: 'delta', isMonotonic: true, points }];
    },
  };
}

/** One resource group, which may come in several slices. */
interface Counted {
  readonly resource: Buffer;
  /** One for each kind of message. */
  readonly tallies: readonly Tally[];
}

/** The counting of one batch. */
class BatchCounts {
  /** The resource groups that are finished, each as a request of its own. */
  readonly requests: Buffer[] = [];
  items = 0;
  /** The input's resource group that the last slice was a part of. */
  source: object | undefined;
  /** What is counted of it so far, by resource: a processor may have given its records different ones. */
  readonly open = new Map<string, Counted>();
  openBytes = 0;
}

export const create: CreateConnector<CountConfig> = (config, context, outputs) => {
  const kinds = COUNTED[context.signal].map((name) => ({
    level: LEVELS[name],
    counters: Object.entries(config[`${name}s`]).map(([metric, keys]) => counterOf(metric, keys, name, context)),
  }));
  const countsOfRun = new WeakMap<SliceRun, BatchCounts>();

  function countGroup(view: View, group: Message, counts: BatchCounts, frame: Frame): void {
    const resource = encodeResource(group.resource.attributes);
    const key = counts.source ? resource.toString('latin1') : '';
    let counted = counts.open.get(key);
    if (!counted) {
      counted = { resource, tallies: kinds.map(({ counters }) => new Tally(counters.length)) };
      counts.open.set(key, counted);
      counts.openBytes += SERIES_BYTES + 2 * resource.length;
    }
    for (const [kind, { level, counters }] of kinds.entries()) {
      const tally = counted.tallies[kind];
      const visit = (message: Message): void => {
        frame.target = message;
        tally.addTimesOf(message);
        for (let i = 0; i < counters.length; i++) {
          const bytes = counters[i].count(frame, tally.series[i]);
          counts.openBytes += bytes;
          spend(bytes);
        }
      };
      if (counters.length > 0) view.each(level, visit, [group]);
    }
  }

  /** Encodes the resource groups that are open. */
  function close(counts: BatchCounts, ack: AckHandle): void {
    const now = BigInt(context.clock.now()) * 1_000_000n;
    for (const { resource, tallies } of counts.open.values()) {
      const metrics = tallies.flatMap(({ start, end, series }, kind) =>
        kinds[kind].counters.flatMap((counter, i) => counter.metricsOf(series[i], start || now, start ? end : now)),
      );
      if (metrics.length === 0) continue;
      const request = buildRequest([{ resource, scopes: [{ scope: SCOPE, records: [encodeMetrics(metrics)] }] }]);
      // The request is in memory twice while it is joined with the others.
      ack.charge(2 * request.length + BUFFER_BYTES);
      counts.requests.push(request);
      for (const metric of metrics) counts.items += metric.points.length;
    }
    counts.open.clear();
    counts.openBytes = 0;
  }

  function send(counts: BatchCounts, { metadata, ack }: Batch): void {
    unspent(() => close(counts, ack));
    const { requests, items } = counts;
    if (items === 0) return;
    const bytes = requests.length === 1 ? requests[0] : Buffer.concat(requests);
    for (const output of outputs) output.consume({ signal: 'metrics', bytes, items, metadata, ack });
  }

  function countsOf({ slice }: Batch): BatchCounts {
    const known = slice && countsOfRun.get(slice.run);
    if (known) return known;
    const counts = new BatchCounts();
    if (!slice) return counts;
    const { run } = slice;
    countsOfRun.set(run, counts);
    run.onEnd(() => send(counts, run.whole));
    return counts;
  }

  function read(view: View): void {
    const { batch } = view;
    const counts = countsOf(batch);
    const frame = new Frame(batch.metadata);
    const finishGroup = (): void => unspent(() => close(counts, batch.ack));
    view.heldElsewhere = () => counts.openBytes;
    if (counts.source !== batch.slice?.resourceGroup) finishGroup();
    counts.source = batch.slice?.resourceGroup;
    withoutStacks(() => {
      for (const group of view.root.children) {
        if (group.children.length === 0) continue;
        countGroup(view, group, counts, frame);
        if (!counts.source) finishGroup();
      }
    });
    if (batch.slice) batch.slice.run.chargePeak(counts.openBytes);
    else send(counts, batch);
  }

  // A metric that was cut in two would be counted twice.
  const countsMetrics = context.signal === 'metrics' && Object.keys(config.metrics).length > 0;
  const conditions = Object.values(config.datapoints).flatMap(({ conditions }) => conditions);
  const unit = unitNeededBy(
    conditions.map((text) => ({ kind: 'condition', text })),
    'datapoint',
  );
  return viewReader(read, countsMetrics ? 'metric' : unit);
};
