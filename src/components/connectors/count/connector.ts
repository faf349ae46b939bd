// Counts the items of each request into delta sums, which are stored under that request's acknowledgement. So nothing
// waits in memory, a refused request is never counted, and the shards' counts add up with no shared state.

import type { CreateConnector } from '../../../contract/runtime.ts';
import { type ContextName, LEVELS } from '../../../languages/ottl/contexts.ts';
import { anyOf, type Reporter, withoutStacks } from '../../../languages/ottl/program.ts';
import { Frame } from '../../../languages/ottl/values.ts';
import { encodeMetrics, type Metric, type NumberPoint } from '../../../otlp/build/metrics.ts';
import { buildRequest, encodeResource, encodeScope, type ResourceGroup } from '../../../otlp/build/request.ts';
import { MESSAGES } from '../../../otlp/schema.ts';
import { fieldNamed } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { fromPlain, toJson } from '../../../otlp/view/text.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import { eachIn, View } from '../../../otlp/view/view.ts';
import type { CountConfig } from './definition.ts';

/** The scope has the Collector's name, because backends make a label of it. */
const SCOPE = encodeScope('github.com/open-telemetry/opentelemetry-collector-contrib/connector/countconnector');
const COUNTED = { logs: ['log'], traces: ['span', 'spanevent'], metrics: ['metric', 'datapoint'] } as const;

type Times = readonly [start: bigint, end: bigint];

interface Series {
  readonly values: readonly Value[];
  count: number;
}

/** The earliest and the latest time of the messages, or the current time if none of them has one. */
function timesOf(messages: readonly Message[], nowMs: number): Times {
  let [start, end] = [0n, 0n];
  for (const message of messages[0]?.type === MESSAGES.Metric ? [] : messages) {
    for (const name of message.type === MESSAGES.Span ? ['startTimeUnixNano', 'endTimeUnixNano'] : ['timeUnixNano']) {
      const time = message.get(fieldNamed(message.type, name) as never) as bigint;
      if (time > end) end = time;
      if (time !== 0n && (start === 0n || time < start)) start = time;
    }
  }
  const now = BigInt(nowMs) * 1_000_000n;
  return start === 0n ? [now, now] : [start, end];
}

function pointOf(keys: readonly string[], { values, count }: Series, [start, time]: Times): NumberPoint {
  return { attributes: ValueMap.of(keys.map((key, index) => [key, values[index]])), start, time, value: BigInt(count) };
}

/** Returns a function that counts messages into one metric, or into none if no message matches. */
function counterOf(name: string, config: CountConfig['logs'][string], context: ContextName, reporter: Reporter) {
  const counts = config.conditions.length > 0 ? anyOf(config.conditions, context, 'ignore', reporter) : undefined;
  const keys = config.attributes.map(({ key }) => key);
  const defaults = config.attributes.map(({ default_value: value }) =>
    value === undefined ? value : fromPlain(value),
  );
  const attributeOf = (message: Message, key: string): Value | undefined => {
    for (const { attributes } of [message, message.scope, message.resource])
      if (attributes.has(key)) return attributes.get(key);
    return undefined;
  };
  return (messages: readonly Message[], frame: Frame, times: Times): Metric[] => {
    const series = new Map<string, Series>();
    for (const message of messages) {
      frame.target = message;
      if (counts && !counts(frame)) continue;
      const values = keys.map((key, index) => attributeOf(message, key) ?? defaults[index]);
      if (values.includes(undefined)) continue;
      const identity = values.map((value) => `${typeof value}${toJson(value as Value, true)}`).join();
      const known = series.get(identity);
      if (known) known.count++;
      else series.set(identity, { values: values as Value[], count: 1 });
    }
    const points = Array.from(series.values(), (each) => pointOf(keys, each, times));
    if (points.length === 0) return [];
    return [{ name, description: config.description, type: 'sum', temporality: 'delta', isMonotonic: true, points }];
  };
}

const groupOf = (source: Message, metrics: readonly Metric[]): ResourceGroup => ({
  resource: encodeResource(source.resource.attributes),
  scopes: [{ scope: SCOPE, records: [encodeMetrics(metrics)] }],
});

export const create: CreateConnector<CountConfig> = (config, context, outputs) => {
  const kinds = COUNTED[context.signal].map((name) => ({
    level: LEVELS[name],
    counters: Object.entries(config[`${name}s`]).map(([metric, keys]) => counterOf(metric, keys, name, context)),
  }));
  const metricsOf = (group: Message, frame: Frame): Metric[] =>
    kinds.flatMap(({ level, counters }) => {
      const messages: Message[] = [];
      eachIn(group, level, (message) => messages.push(message));
      const times = timesOf(messages, context.clock.now());
      return counters.flatMap((count) => count(messages, frame, times));
    });

  const consumeView = ({ root, batch: { metadata, ack } }: View): void => {
    const groups: ResourceGroup[] = [];
    const frame = new Frame(metadata);
    let items = 0;
    withoutStacks(() => {
      for (const group of root.children) {
        const metrics = metricsOf(group, frame);
        if (metrics.length > 0) groups.push(groupOf(group, metrics));
        for (const metric of metrics) items += metric.points.length;
      }
    });
    if (items === 0) return;
    const bytes = buildRequest(groups);
    for (const output of outputs) output.consume({ signal: 'metrics', bytes, items, metadata, ack });
  };
  return { consume: (batch) => consumeView(new View(batch)), consumeView };
};
