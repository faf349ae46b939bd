// Every path of every context.
import { type FieldType, MESSAGES } from '../../otlp/schema.ts';
import { EVENT, EXEMPLAR, fieldsOf, LOG, METRIC, RESOURCE, SCOPE, SPAN, STATUS } from '../../otlp/view/fields.ts';
import type { Message } from '../../otlp/view/message.ts';
import { asString } from '../../otlp/view/text.ts';
import { type ContextName, METRIC_TYPES } from './contexts.ts';
import { asText, Structure } from './datum.ts';
import { anyValue, ids, map, type Place, scalar, structure, time, within } from './places.ts';

type Places = Readonly<Record<string, Place>>;

export const snake = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** OTTL names most fields as the protobuf does, and a time also without its `_unix_nano`. */
function placesOf(field: FieldType): [string, Place][] {
  const name = snake(field.name);
  if (field.message === MESSAGES.KeyValue) return [[name, map(field)]];
  if (field.message) return [[name, field.message === MESSAGES.AnyValue ? anyValue(field) : structure(field)]];
  if (field.kind === 'traceId' || field.kind === 'spanId') return Object.entries(ids(name, field));
  const asTime: [string, Place][] = name.endsWith('_unix_nano') ? [[name.replace('_unix_nano', ''), time(field)]] : [];
  return [[name, scalar(field)], ...asTime];
}

const plain = (fields: Readonly<Record<string, FieldType>>): Places =>
  Object.fromEntries(Object.values(fields).flatMap((field) => (field.oneof ? [] : placesOf(field))));

const self: Place = { get: (message) => new Structure(message) };
const schemaUrl: Place = {
  get: ({ parent }) => (parent as Message).get(parent?.type.byNumber[3] as FieldType),
  set: ({ parent }, datum) => parent?.set(parent.type.byNumber[3] as FieldType, asText(datum)),
};

/** Noted for all of a span's events at once, so that dropping one does not renumber the rest. */
const eventIndexes = new WeakMap<Message, bigint>();

function eventIndex(event: Message): bigint {
  if (!eventIndexes.has(event))
    for (const [index, each] of (event.parent as Message).list(SPAN.events).entries())
      eventIndexes.set(each, BigInt(index));
  return eventIndexes.get(event) as bigint;
}

function kindNamed(names: readonly string[]): Place {
  return {
    get: (span) => names[Number(span.get(SPAN.kind))] ?? '',
    set: (span, datum) => span.set(SPAN.kind, BigInt(Math.max(0, names.indexOf(asText(datum))))),
  };
}
const KINDS = ['Unspecified', 'Internal', 'Server', 'Client', 'Producer', 'Consumer'];

/** A field that only some of the types that `message` may have carry. */
function byType(
  types: readonly string[],
  place: (fields: Readonly<Record<string, FieldType>>) => Place | undefined,
): Place {
  const places = new Map(types.map((type) => [MESSAGES[type], place(fieldsOf(type))]));
  return {
    get: (message) => places.get(message.type)?.get(message) ?? null,
    set: (message, datum) => places.get(message.type)?.set?.(message, datum),
  };
}

const DATA = ['Gauge', 'Sum', 'Histogram', 'ExponentialHistogram', 'Summary'];
const POINTS = ['Number', 'Histogram', 'ExponentialHistogram', 'Summary'].map((kind) => `${kind}DataPoint`);
const ofData = (name: string): Place =>
  within(
    (metric) => metric.data,
    byType(DATA, (fields) => plain(fields)[name]),
  );
const ofPoint = (name: string): Place => byType(POINTS, (fields) => plain(fields)[name]);
const pointValue = (name: string): Place => byType(POINTS, (fields) => fields[name] && scalar(fields[name]));
const ofBuckets = (side: string, name: string): Place =>
  byType(
    POINTS,
    (fields) => fields[side] && within((point) => point.child(fields[side]), plain(fieldsOf('Buckets'))[name]),
  );

const POINT_PATHS = `start_time start_time_unix_nano time time_unix_nano exemplars flags count sum bucket_counts
  explicit_bounds scale zero_count positive negative quantile_values`.split(/\s+/);

/** '' is the context's own name with nothing after it. */
export const PATHS: Readonly<Record<ContextName, Places>> = {
  resource: { '': self, ...plain(RESOURCE), schema_url: schemaUrl },
  scope: { '': self, ...plain(SCOPE), schema_url: schemaUrl },
  log: {
    ...plain(LOG),
    'body.string': { get: (log) => asString(log.get(LOG.body)), set: (log, datum) => log.set(LOG.body, asText(datum)) },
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
