// Functions that inspect, convert and derive whole metrics.
import { type FieldType, MESSAGES } from '../../../otlp/schema.ts';
import { fieldNamed, fieldsOf, METRIC } from '../../../otlp/view/fields.ts';
import { Message } from '../../../otlp/view/message.ts';
import type { Value } from '../../../otlp/view/value.ts';
import { asText, fail, int64 } from '../values.ts';
import { truncated } from './conversions.ts';
import {
  BOOL,
  DOUBLE,
  editor,
  FRAME,
  type FunctionDefinition,
  type Library,
  optional,
  type Param,
  TEXT,
  typed,
} from './signature.ts';

const SUM = fieldsOf('Sum');
const NUMBER = fieldsOf('NumberDataPoint');
const QUANTILE = fieldsOf('ValueAtQuantile');
const CUMULATIVE = 2n;
/** A statement also runs on the metrics that it adds. Without this limit, a copy with no `where` would never end. */
const MAX_GENERATIONS = 4;

export const fieldOf = (message: Message, name: string): FieldType => fieldNamed(message.type, name) as FieldType;
export const read = <T extends Value>(message: Message, name: string): T => message.get(fieldOf(message, name)) as T;

export const CURRENT_METRIC: Param<Message> = { bind: FRAME.bind as never, fallback: ({ target }) => target };
export const ofMetric = (definition: FunctionDefinition): FunctionDefinition => ({
  ...definition,
  contexts: ['metric'],
});

const TEMPORALITY = typed(
  (value) => BigInt(['delta', 'cumulative'].indexOf(asText(value)) + 1) || fail('it must be "delta" or "cumulative"'),
);

export function setData(
  metric: Message,
  field: FieldType,
  points: readonly Message[],
  sum?: readonly [bigint, boolean],
): Message {
  const data = new Message(field.message as never);
  data.children = points;
  if (sum) {
    data.set(SUM.aggregationTemporality, sum[0]);
    data.set(SUM.isMonotonic, sum[1]);
  }
  metric.set(field, data);
  return data;
}

const generations = new WeakMap<Message, number>();

function addBeside(source: Message, metric: Message): void {
  const generation = (generations.get(source) ?? 0) + 1;
  if (generation > MAX_GENERATIONS) fail('the statement keeps meeting its own new metrics; give it a "where"');
  generations.set(metric, generation);
  source.parent?.adopt(metric);
}

export function pointLike(source: Message, value: bigint | number): Message {
  const point = new Message(MESSAGES.NumberDataPoint);
  point.set(NUMBER.attributes, source.attributes.fork());
  for (const name of ['startTimeUnixNano', 'timeUnixNano']) point.set(NUMBER[name], read(source, name));
  point.set(typeof value === 'bigint' ? NUMBER.asInt : NUMBER.asDouble, value);
  return point;
}

/** Adds a metric beside `source`: a sum if `sum` is given, or else a gauge. Adds nothing if there are no points. */
export function derive(
  source: Message,
  suffix: string,
  points: Message[],
  sum?: readonly [bigint, boolean],
  unit = source.get(METRIC.unit),
): Message | undefined {
  if (points.length === 0) return undefined;
  const metric = new Message(MESSAGES.Metric);
  metric.set(METRIC.name, `${source.get(METRIC.name)}${suffix}`);
  metric.set(METRIC.description, source.get(METRIC.description));
  metric.set(METRIC.unit, unit);
  setData(metric, sum ? METRIC.sum : METRIC.gauge, points, sum);
  addBeside(source, metric);
  return metric;
}

const isSummary = (metric: Message): boolean => metric.oneof() === METRIC.summary;

function temporalityOf(metric: Message): bigint {
  if (isSummary(metric)) return CUMULATIVE;
  if (metric.oneof() !== METRIC.histogram && metric.oneof() !== METRIC.exponentialHistogram)
    fail('the metric must be a histogram or a summary');
  return read(metric.data as Message, 'aggregationTemporality');
}

const withSums = (metric: Message): Message[] =>
  metric.children.filter((point) => isSummary(metric) || point.has(fieldOf(point, 'sum')));
const sums = (metric: Message): Message[] =>
  withSums(metric).map((point) => pointLike(point, read<number>(point, 'sum')));
const counts = (metric: Message): Message[] =>
  metric.children.map((point) => pointLike(point, int64(read(point, 'count'))));

function averages(metric: Message): Message[] {
  temporalityOf(metric);
  return withSums(metric).flatMap((point) =>
    read(point, 'count') ? pointLike(point, read<number>(point, 'sum') / Number(read(point, 'count'))) : [],
  );
}

const quantiles = (metric: Message, key: string): Message[] =>
  metric.children.flatMap((summary) =>
    summary.list(fieldOf(summary, 'quantileValues')).map((quantile) => {
      const point = pointLike(summary, quantile.get(QUANTILE.value) as number);
      point.attributes.set(key, quantile.get(QUANTILE.quantile));
      return point;
    }),
  );

const SCALED = /^(asInt|asDouble|sum|min|max|value|explicitBounds|quantileValues|exemplars)$/;

function scale(message: Message, factor: number): void {
  for (const field of message.type.fields) {
    if (!SCALED.test(field.name) || !message.has(field)) continue;
    if (field.message) {
      // The Collector scales the exemplars of histograms only.
      if (message.type !== MESSAGES.NumberDataPoint) for (const inner of message.list(field)) scale(inner, factor);
      continue;
    }
    const value = message.get(field) as bigint | number | number[];
    message.set(
      field,
      Array.isArray(value)
        ? value.map((each) => each * factor)
        : typeof value === 'bigint'
          ? truncated(Number(value) * factor)
          : value * factor,
    );
  }
}

const OPTIONAL_TEXT = optional(TEXT, undefined);

/** Older Collectors have these functions in the `datapoint` context, where they run once for each point. */
const ofSummary = (definition: FunctionDefinition): FunctionDefinition => ({
  ...definition,
  contexts: ['metric', 'datapoint'],
});
const SUMMARY: Param<Message | undefined> = {
  bind: CURRENT_METRIC.bind,
  fallback({ target }) {
    const metric = (target.type.isItem ? target.parent?.parent : target) as Message;
    return isSummary(metric) ? metric : undefined;
  },
};

export const METRICS: Library = {
  convert_sum_to_gauge: ofMetric(
    editor(
      '',
      [CURRENT_METRIC],
      (metric) => metric.oneof() === METRIC.sum && setData(metric, METRIC.gauge, metric.children),
    ),
  ),
  convert_gauge_to_sum: ofMetric(
    editor(
      'string_agg_temp monotonic',
      [TEMPORALITY, BOOL, CURRENT_METRIC],
      (temporality, isMonotonic, metric) =>
        metric.oneof() === METRIC.gauge && setData(metric, METRIC.sum, metric.children, [temporality, isMonotonic]),
    ),
  ),
  extract_count_metric: ofMetric(
    editor('monotonic suffix', [BOOL, optional(TEXT, '_count'), CURRENT_METRIC], (isMonotonic, suffix, metric) => {
      const temporality = temporalityOf(metric);
      derive(metric, suffix, counts(metric), [temporality, isMonotonic], '1');
    }),
  ),
  extract_sum_metric: ofMetric(
    editor('monotonic suffix', [BOOL, optional(TEXT, '_sum'), CURRENT_METRIC], (isMonotonic, suffix, metric) => {
      const temporality = temporalityOf(metric);
      derive(metric, suffix, sums(metric), [temporality, isMonotonic]);
    }),
  ),
  extract_avg_metric: ofMetric(
    editor('suffix', [optional(TEXT, '_avg'), CURRENT_METRIC], (suffix, metric) =>
      derive(metric, suffix, averages(metric)),
    ),
  ),
  convert_summary_count_val_to_sum: ofSummary(
    editor(
      'string_agg_temp monotonic suffix',
      [TEMPORALITY, BOOL, optional(TEXT, '_count'), SUMMARY],
      (temporality, isMonotonic, suffix, metric) =>
        metric && derive(metric, suffix, counts(metric), [temporality, isMonotonic]),
    ),
  ),
  convert_summary_sum_val_to_sum: ofSummary(
    editor(
      'string_agg_temp monotonic suffix',
      [TEMPORALITY, BOOL, optional(TEXT, '_sum'), SUMMARY],
      (temporality, isMonotonic, suffix, metric) =>
        metric && derive(metric, suffix, sums(metric), [temporality, isMonotonic]),
    ),
  ),
  convert_summary_quantile_val_to_gauge: ofMetric(
    editor(
      'attribute_key suffix',
      [optional(TEXT, 'quantile'), optional(TEXT, '.quantiles'), SUMMARY],
      (key, suffix, metric) => metric && derive(metric, suffix, quantiles(metric, key)),
    ),
  ),
  copy_metric: ofMetric(
    editor(
      'name description unit',
      [OPTIONAL_TEXT, OPTIONAL_TEXT, OPTIONAL_TEXT, CURRENT_METRIC],
      (name, description, unit, metric) => {
        const copy = metric.fork();
        for (const [key, text] of Object.entries({ name, description, unit }))
          if (text !== undefined) copy.set(METRIC[key], text);
        addBeside(metric, copy);
      },
    ),
  ),
  scale_metric: ofMetric(
    editor('multiplier unit', [DOUBLE, OPTIONAL_TEXT, CURRENT_METRIC], (factor, unit, metric) => {
      if (!metric.data || metric.oneof() === METRIC.exponentialHistogram)
        fail('a metric of this type cannot be scaled');
      for (const point of metric.children) scale(point, factor);
      if (unit !== undefined) metric.set(METRIC.unit, unit);
    }),
  ),
  HasAttrKeyOnDatapoint: ofMetric(
    editor('key', [TEXT, CURRENT_METRIC], (key, metric) =>
      metric.children.some(({ attributes }) => attributes.has(key)),
    ),
  ),
  HasAttrOnDatapoint: ofMetric(
    editor('key expected_val', [TEXT, TEXT, CURRENT_METRIC], (key, value, metric) =>
      metric.children.some(({ attributes }) => attributes.get(key) === value),
    ),
  ),
};
