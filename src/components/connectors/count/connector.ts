// Each request becomes its own deltas, stored under its own acknowledgement. So nothing waits in memory, a refused
// request is never counted, and the shards' counts add up with nothing shared between them.
import type { CreateConnector } from '../../../contract/runtime.ts';
import { type ContextName, LEVELS } from '../../../languages/ottl/contexts.ts';
import { Frame } from '../../../languages/ottl/datum.ts';
import { anyOf, type Reporter, withoutStacks } from '../../../languages/ottl/program.ts';
import { MESSAGES } from '../../../otlp/schema.ts';
import { fieldNamed, fieldsOf, METRIC, RESOURCE, SCOPE } from '../../../otlp/view/fields.ts';
import { Message } from '../../../otlp/view/message.ts';
import { fromPlain, toJson } from '../../../otlp/view/text.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import { eachIn, View } from '../../../otlp/view/view.ts';
import type { CountConfig } from './definition.ts';

const SUM = fieldsOf('Sum');
const POINT = fieldsOf('NumberDataPoint');
const DELTA = 1n;
/** The Collector's, since backends make a label of it. */
const SCOPE_NAME = 'github.com/open-telemetry/opentelemetry-collector-contrib/connector/countconnector';
const COUNTED = { logs: ['log'], traces: ['span', 'spanevent'], metrics: ['metric', 'datapoint'] } as const;

type Times = readonly [start: bigint, end: bigint];

interface Series {
  readonly values: readonly Value[];
  count: number;
}

/** From the earliest of their times to the latest, or now if none has one. */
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

function pointOf(keys: readonly string[], { values, count }: Series, [start, end]: Times): Message {
  const point = new Message(MESSAGES.NumberDataPoint);
  point.set(POINT.attributes, ValueMap.of(keys.map((key, index) => [key, values[index]])));
  point.set(POINT.startTimeUnixNano, start);
  point.set(POINT.timeUnixNano, end);
  point.set(POINT.asInt, BigInt(count));
  return point;
}

function sumOf(name: string, description: string, points: readonly Message[]): Message {
  const metric = new Message(MESSAGES.Metric);
  const sum = new Message(MESSAGES.Sum);
  sum.children = points;
  sum.set(SUM.aggregationTemporality, DELTA);
  sum.set(SUM.isMonotonic, true);
  metric.set(METRIC.name, name);
  metric.set(METRIC.description, description);
  metric.set(METRIC.sum, sum);
  return metric;
}

/** Gives the metric of some messages, or nothing if none of them counts. */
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
  return (messages: readonly Message[], frame: Frame, times: Times): Message[] => {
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
    return points.length > 0 ? [sumOf(name, config.description, points)] : [];
  };
}

function groupOf(source: Message, metrics: readonly Message[]): Message {
  const [group, scoped] = [new Message(MESSAGES.ResourceMetrics), new Message(MESSAGES.ScopeMetrics)];
  group.resource.set(RESOURCE.attributes, source.resource.attributes);
  scoped.scope.set(SCOPE.name, SCOPE_NAME);
  scoped.children = metrics;
  group.children = [scoped];
  return group;
}

export const create: CreateConnector<CountConfig> = (config, context, outputs) => {
  const kinds = COUNTED[context.signal].map((name) => ({
    level: LEVELS[name],
    counters: Object.entries(config[`${name}s`]).map(([metric, keys]) => counterOf(metric, keys, name, context)),
  }));
  const metricsOf = (group: Message, frame: Frame): Message[] =>
    kinds.flatMap(({ level, counters }) => {
      const messages: Message[] = [];
      eachIn(group, level, (message) => messages.push(message));
      const times = timesOf(messages, context.clock.now());
      return counters.flatMap((count) => count(messages, frame, times));
    });

  const consumeView = ({ root, batch: { metadata, ack } }: View): void => {
    const request = new Message(MESSAGES.MetricsRequest);
    const frame = new Frame(metadata);
    let items = 0;
    withoutStacks(() => {
      for (const group of root.children) {
        const metrics = metricsOf(group, frame);
        if (metrics.length > 0) request.adopt(groupOf(group, metrics));
        for (const metric of metrics) items += metric.children.length;
      }
    });
    if (items === 0) return;
    const bytes = request.encode();
    for (const output of outputs) output.consume({ signal: 'metrics', bytes, items, metadata, ack });
  };
  return { consume: (batch) => consumeView(new View(batch)), consumeView };
};
