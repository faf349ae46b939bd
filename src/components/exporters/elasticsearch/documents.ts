// A log record as a document, in each mapping mode. What a scope group's records share is written once.

import type { FieldType } from '../../../otlp/schema.ts';
import { fieldNamed, LOG, SCOPE } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString } from '../../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../../otlp/view/value.ts';
import { hexOf, quote } from '../shared/records.ts';
import { describeResource, RECORD_NAMES, RESOURCE_NAMES } from './ecs.ts';
import { Fields } from './fields.ts';
import { dateOf, jsonOf, objectOf } from './json.ts';
import type { Mode } from './modes.ts';
import { type DataStream, STEERING, STEERING_AND_STREAM } from './routing.ts';

/** Undefined when the mode has no document for the record. */
export type DocumentOf = (record: Message, nanos: bigint, stream: DataStream | undefined) => string | undefined;

/** With a comma before it, or nothing for the default of its type. */
const member = (name: string, value: Value): string => (value ? `,"${name}":${jsonOf(value)}` : '');

const named = (message: Message, name: string): Value => message.get(fieldNamed(message.type, name) as FieldType);

function attributeMembers(holder: Message): string {
  const attributes = objectOf(holder.attributes, STEERING_AND_STREAM);
  const dropped = member('dropped_attributes_count', named(holder, 'droppedAttributesCount'));
  return attributes === '{}' ? dropped : `,"attributes":${attributes}${dropped}`;
}

/** `body.structured` takes only objects. */
function bodyMember(body: Value): string {
  if (body === null) return '';
  if (!isList(body) && !(body instanceof ValueMap)) return `,"body":{"text":${quote(asString(body))}}`;
  const isObjects = !isList(body) || body.every((item) => item instanceof ValueMap);
  return `,"body":{"structured":${isObjects ? jsonOf(body) : `{"value":${jsonOf(body)}}`}}`;
}

function otel(group: Message): DocumentOf {
  const { resource, scope } = group;
  const resourceMembers =
    member('schema_url', named(group.parent as Message, 'schemaUrl')) + attributeMembers(resource);
  const scopeMembers =
    member('schema_url', named(group, 'schemaUrl')) +
    member('name', scope.get(SCOPE.name)) +
    member('version', scope.get(SCOPE.version)) +
    attributeMembers(scope);
  const shared = `,"resource":{${resourceMembers.slice(1)}},"scope":{${scopeMembers.slice(1)}}`;
  let lastStream: DataStream | undefined;
  let streamMember = '';
  return (record, nanos, stream) => {
    if (stream !== lastStream) streamMember = stream ? `,"data_stream":${JSON.stringify(stream)}` : '';
    lastStream = stream;
    const observed = record.get(LOG.observedTimeUnixNano) as bigint;
    const fields =
      (observed ? `,"observed_timestamp":${dateOf(observed)}` : '') +
      member('severity_text', record.get(LOG.severityText)) +
      member('severity_number', record.get(LOG.severityNumber)) +
      member('trace_id', hexOf(record, LOG.traceId)) +
      member('span_id', hexOf(record, LOG.spanId)) +
      member('event_name', record.get(LOG.eventName) || asString(record.attributes.get('event.name'))) +
      attributeMembers(record);
    return `{"@timestamp":${dateOf(nanos)}${streamMember}${fields}${shared}${bodyMember(record.get(LOG.body))}}`;
  };
}

function setAll(fields: Fields, { attributes }: Message, nameOf: (key: string) => string): void {
  for (let i = 0; i < attributes.size; i++) {
    const key = attributes.keyAt(i);
    const name = STEERING.has(key) ? '' : nameOf(key);
    if (name) fields.set(name, attributes.valueAt(i));
  }
}

function setStream(fields: Fields, prefix: string, stream: DataStream | undefined): void {
  if (stream) for (const [key, value] of Object.entries(stream)) fields.set(`${prefix}data_stream.${key}`, value);
}

function ecs({ resource, scope }: Message): DocumentOf {
  const shared = new Fields();
  describeResource(shared, resource.attributes);
  setAll(shared, resource, (key) => RESOURCE_NAMES.get(key) ?? key);
  setAll(shared, scope, (key) => key);
  return (record, nanos, stream) => {
    const fields = new Fields(shared);
    fields.setJson('@timestamp', dateOf(nanos));
    fields.setUnlessBlank('message', asString(record.get(LOG.body)));
    fields.setUnlessBlank('log.level', record.get(LOG.severityText));
    fields.setUnlessBlank('event.severity', record.get(LOG.severityNumber));
    fields.setUnlessBlank('event.action', record.get(LOG.eventName));
    fields.setUnlessBlank('trace.id', hexOf(record, LOG.traceId));
    fields.setUnlessBlank('span.id', hexOf(record, LOG.spanId));
    setAll(fields, record, (key) => RECORD_NAMES.get(key) ?? key);
    setStream(fields, '', stream);
    return fields.nested();
  };
}

/** OTLP's own names, with attributes under `prefix`. */
const asInOtlp =
  (prefix: string) =>
  ({ resource, scope }: Message): DocumentOf => {
    const shared = new Fields();
    setAll(shared, resource, (key) => `Resource.${key}`);
    setAll(shared, scope, (key) => `Scope.${key}`);
    shared.set('Scope.name', scope.get(SCOPE.name));
    shared.set('Scope.version', scope.get(SCOPE.version));
    return (record, nanos, stream) => {
      const fields = new Fields(shared);
      fields.setJson('@timestamp', dateOf(nanos));
      fields.setUnlessBlank('TraceId', hexOf(record, LOG.traceId));
      fields.setUnlessBlank('SpanId', hexOf(record, LOG.spanId));
      fields.set('TraceFlags', record.get(LOG.flags));
      fields.setUnlessBlank('SeverityText', record.get(LOG.severityText));
      fields.set('SeverityNumber', record.get(LOG.severityNumber));
      fields.set('Body', record.get(LOG.body));
      setAll(fields, record, (key) => prefix + key);
      setStream(fields, prefix, stream);
      return fields.dotted();
    };
  };

const bodymap = (): DocumentOf => (record) => {
  const body = record.get(LOG.body);
  return body instanceof ValueMap ? objectOf(body) : undefined;
};

export const MAPPINGS: Readonly<Record<Mode, (group: Message) => DocumentOf>> = {
  otel,
  ecs,
  none: asInOtlp('Attributes.'),
  raw: asInOtlp(''),
  bodymap,
};
