// The table of every path in every context, each with the accessor that reads and writes it.
import { type FieldType, MESSAGES } from '../../otlp/schema.ts';
import { EVENT, EXEMPLAR, fieldsOf, LOG, METRIC, RESOURCE, SCOPE, SPAN, STATUS } from '../../otlp/view/fields.ts';
import type { Message } from '../../otlp/view/message.ts';
import { asString } from '../../otlp/view/text.ts';
import { anyValue, type FieldAccessor, ids, map, scalar, structure, time, within } from './accessors.ts';
import { type ContextName, METRIC_TYPES } from './contexts.ts';
import { asText, Structure } from './values.ts';

type FieldAccessors = Readonly<Record<string, FieldAccessor>>;

export const snake = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** OTTL names most fields as the protobuf does, and a time also without its `_unix_nano`. */
function accessorsOf(field: FieldType): [string, FieldAccessor][] {
  const name = snake(field.name);
  if (field.message === MESSAGES.KeyValue) return [[name, map(field)]];
  if (field.message) return [[name, field.message === MESSAGES.AnyValue ? anyValue(field) : structure(field)]];
  if (field.kind === 'traceId' || field.kind === 'spanId') return Object.entries(ids(name, field));
  const asTime: [string, FieldAccessor][] = name.endsWith('_unix_nano')
    ? [[name.replace('_unix_nano', ''), time(field)]]
    : [];
  return [[name, scalar(field)], ...asTime];
}

const plain = (fields: Readonly<Record<string, FieldType>>): FieldAccessors =>
  Object.fromEntries(Object.values(fields).flatMap((field) => (field.oneof ? [] : accessorsOf(field))));

const self: FieldAccessor = { get: (message) => new Structure(message) };
const schemaUrl: FieldAccessor = {
  get: ({ parent }) => (parent as Message).get(parent?.type.byNumber[3] as FieldType),
  set: ({ parent }, value) => parent?.set(parent.type.byNumber[3] as FieldType, asText(value)),
};

/** The indexes of all of a span's events are stored at once, so that dropping one does not renumber the rest. */
const eventIndexes = new WeakMap<Message, bigint>();

function eventIndex(event: Message): bigint {
  if (!eventIndexes.has(event))
    for (const [index, each] of (event.parent as Message).list(SPAN.events).entries())
      eventIndexes.set(each, BigInt(index));
  return eventIndexes.get(event) as bigint;
}

function kindNamed(names: readonly string[]): FieldAccessor {
  return {
    get: (span) => names[Number(span.get(SPAN.kind))] ?? '',
    set: (span, value) => span.set(SPAN.kind, BigInt(Math.max(0, names.indexOf(asText(value))))),
  };
}
const KINDS = ['Unspecified', 'Internal', 'Server', 'Client', 'Producer', 'Consumer'];

/** An accessor for a field that only some of `types` have. On the other types it reads nil and ignores writes. */
function byType(
  types: readonly string[],
  accessor: (fields: Readonly<Record<string, FieldType>>) => FieldAccessor | undefined,
): FieldAccessor {
  const accessors = new Map(types.map((type) => [MESSAGES[type], accessor(fieldsOf(type))]));
  return {
    get: (message) => accessors.get(message.type)?.get(message) ?? null,
    set: (message, value) => accessors.get(message.type)?.set?.(message, value),
  };
}

const DATA = ['Gauge', 'Sum', 'Histogram', 'ExponentialHistogram', 'Summary'];
const POINTS = ['Number', 'Histogram', 'ExponentialHistogram', 'Summary'].map((kind) => `${kind}DataPoint`);
const ofData = (name: string): FieldAccessor =>
  within(
    (metric) => metric.data,
    byType(DATA, (fields) => plain(fields)[name]),
  );
const ofPoint = (name: string): FieldAccessor => byType(POINTS, (fields) => plain(fields)[name]);
const pointValue = (name: string): FieldAccessor => byType(POINTS, (fields) => fields[name] && scalar(fields[name]));
const ofBuckets = (side: string, name: string): FieldAccessor =>
  byType(
    POINTS,
    (fields) => fields[side] && within((point) => point.child(fields[side]), plain(fieldsOf('Buckets'))[name]),
  );

const POINT_PATHS = `start_time start_time_unix_nano time time_unix_nano exemplars flags count sum bucket_counts
  explicit_bounds scale zero_count positive negative quantile_values`.split(/\s+/);

/** The key '' stands for a path that is only the context's name, such as `span`. */
export const PATHS: Readonly<Record<ContextName, FieldAccessors>> = {
  resource: { '': self, ...plain(RESOURCE), schema_url: schemaUrl },
  scope: { '': self, ...plain(SCOPE), schema_url: schemaUrl },
  log: {
    ...plain(LOG),
    'body.string': { get: (log) => asString(log.get(LOG.body)), set: (log, value) => log.set(LOG.body, asText(value)) },
  },
  span: {
    '': self,
    ...plain(SPAN),
    'kind.string': kindNamed(KINDS),
    'kind.deprecated_string': kindNamed(KINDS.map((kind) => `SPAN_KIND_${kind.toUpperCase()}`)),
    'status.code': within((span) => span.child(SPAN.status), scalar(STATUS.code)),
    'status.message': within((span) => span.child(SPAN.status), scalar(STATUS.message)),
  },
  spanevent: {
    ...plain(EVENT),
    event_index: { get: eventIndex },
  },
  metric: {
    '': self,
    ...plain(METRIC),
    type: { get: (metric) => METRIC_TYPES[metric.oneof()?.number ?? 0] ?? 0n },
    aggregation_temporality: ofData('aggregation_temporality'),
    is_monotonic: ofData('is_monotonic'),
    data_points: ofData('data_points'),
  },
  datapoint: {
    ...Object.fromEntries(POINT_PATHS.map((name) => [name, ofPoint(name)])),
    attributes: { ...ofPoint('attributes'), indexed: 'map' },
    value_double: pointValue('asDouble'),
    value_int: pointValue('asInt'),
    'positive.offset': ofBuckets('positive', 'offset'),
    'positive.bucket_counts': ofBuckets('positive', 'bucket_counts'),
    'negative.offset': ofBuckets('negative', 'offset'),
    'negative.bucket_counts': ofBuckets('negative', 'bucket_counts'),
  },
  exemplar: { ...plain(EXEMPLAR), double_value: scalar(EXEMPLAR.asDouble), int_value: scalar(EXEMPLAR.asInt) },
};
