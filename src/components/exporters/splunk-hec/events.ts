// Turns each item of a request into the lines that are sent to Splunk.

import { METRIC_PREFIX } from '../../../clients/splunk/names.ts';
import { itemsIn } from '../../../formats/encodings/records.ts';
import { ENUM_VALUES, type FieldType } from '../../../otlp/schema.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { EVENT, fieldNamed, fieldsOf, LOG, METRIC, SCOPE, SPAN, STATUS } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString } from '../../../otlp/view/text.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import { hexOf, timeOf } from '../shared/records.ts';
import type { Config } from './definition.ts';
import { Envelope, jsonOf } from './envelope.ts';
import { measurementsOf, numberText } from './points.ts';

export const PROFILING = 'otel.profiling';
const LINK = fieldsOf('Link');

export interface HecItem {
  readonly envelope: Envelope;
  readonly isProfiling: boolean;
  /** Yields no lines when there is nothing to send. A histogram has many lines, so they are made lazily. */
  lines(): Iterable<string>;
}

const namesOf = (prefix: string): ReadonlyMap<Value, string> =>
  new Map([...ENUM_VALUES].filter(([name]) => name.startsWith(prefix)).map(([name, value]) => [BigInt(value), name]));
const [KINDS, STATUS_CODES] = [namesOf('SPAN_KIND_'), namesOf('STATUS_CODE_')];

/** Makes a map of the members, leaving out empty maps and lists. */
const mapOf = (members: Record<string, Value>): ValueMap =>
  ValueMap.of(
    Object.entries(members).filter(
      ([, value]) => (value instanceof ValueMap ? value.size : Array.isArray(value) ? value.length : 1) > 0,
    ),
  );

function logLine(config: Config, envelope: Envelope, record: Message): string {
  const body = record.get(LOG.body);
  if (config.export_raw) return `${asString(body)}\n`;
  const names = config.otel_to_hec_fields;
  const eventName = record.get(LOG.eventName) as string;
  envelope.set('trace_id', hexOf(record, LOG.traceId) || null);
  envelope.set('span_id', hexOf(record, LOG.spanId) || null);
  envelope.set(names.severity_text, record.get(LOG.severityText) || null);
  envelope.set(names.severity_number, record.get(LOG.severityNumber) || null);
  envelope.set(names.name, eventName || null);
  const event = jsonOf(body);
  // Splunk rejects a blank event, and the record's attributes would be lost with it.
  const isBlank = typeof body === 'string' ? body.trim() === '' : /^(null|""|\[\]|\{\})$/.test(event);
  return envelope.wrap(timeOf(record), isBlank ? jsonOf(eventName || '-') : event);
}

function spanLine(envelope: Envelope, span: Message, attributes: ValueMap): string {
  const status = span.child(SPAN.status);
  const start = span.get(SPAN.startTimeUnixNano) as bigint;
  const event = mapOf({
    trace_id: hexOf(span, SPAN.traceId),
    span_id: hexOf(span, SPAN.spanId),
    parent_span_id: hexOf(span, SPAN.parentSpanId),
    name: span.get(SPAN.name),
    attributes,
    start_time: start,
    end_time: span.get(SPAN.endTimeUnixNano),
    kind: KINDS.get(span.get(SPAN.kind)) ?? '',
    status: mapOf({ message: status.get(STATUS.message), code: STATUS_CODES.get(status.get(STATUS.code)) ?? '' }),
    events: span
      .list(SPAN.events)
      .map((each) =>
        mapOf({ attributes: each.attributes, name: each.get(EVENT.name), timestamp: each.get(EVENT.timeUnixNano) }),
      ),
    links: span.list(SPAN.links).map((link) =>
      mapOf({
        attributes: link.attributes,
        trace_id: hexOf(link, LINK.traceId),
        span_id: hexOf(link, LINK.spanId),
        trace_state: link.get(LINK.traceState),
      }),
    ),
  });
  return envelope.wrap(start, jsonOf(event));
}

function* pointLines(envelope: Envelope, metric: Message, point: Message): Generator<string> {
  const nanos = point.get(fieldNamed(point.type, 'timeUnixNano') as FieldType) as bigint;
  envelope.set('metric_type', metric.data?.type.name ?? null);
  for (const [suffix, value, dimension] of measurementsOf(point)) {
    const own = new Envelope(envelope);
    const isNumber = typeof value !== 'number' || Number.isFinite(value);
    own.set(METRIC_PREFIX + metric.get(METRIC.name) + suffix, isNumber ? value : numberText(value));
    if (dimension) own.set(...dimension);
    yield own.wrap(nanos, '"metric"');
  }
}

export function* itemsOf(config: Config, signal: Signal, request: Buffer): Generator<HecItem> {
  const base = new Envelope(config);
  let resource: Message | undefined;
  let shared = base;
  for (const item of itemsIn(signal, request)) {
    if (item.resource !== resource) {
      resource = item.resource;
      shared = base.with(resource.attributes);
    }
    if (signal === 'logs') {
      const isProfiling = item.scope.get(SCOPE.name) === PROFILING;
      const isOn = isProfiling ? config.profiling_data_enabled : config.log_data_enabled;
      const envelope = shared.with(item.attributes);
      yield { envelope, isProfiling, lines: () => (isOn ? [logLine(config, envelope, item)] : []) };
    } else if (signal === 'traces') {
      const attributes = new ValueMap();
      const envelope = shared.with(item.attributes, attributes);
      yield { envelope, isProfiling: false, lines: () => [spanLine(envelope, item, attributes)] };
    } else {
      const envelope = shared.with(item.attributes);
      yield { envelope, isProfiling: false, lines: () => pointLines(envelope, item.parent?.parent as Message, item) };
    }
  }
}
