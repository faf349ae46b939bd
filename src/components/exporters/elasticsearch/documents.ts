// Encodes a log record as a document, in each mapping mode. The resource and scope are encoded once for all their
// records.

import type { FieldType } from '../../../otlp/schema.ts';
import { fieldNamed, LOG, SCOPE } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString } from '../../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../../otlp/view/value.ts';
import { hexOf, quote } from '../shared/records.ts';
import { describeResource, RECORD_NAMES, RESOURCE_NAMES } from './ecs.ts';
import { DocumentFields } from './fields.ts';
import { dateOf, jsonOf, objectOf } from './json.ts';
import type { MappingMode } from './modes.ts';
import { CONTROL_AND_STREAM_ATTRIBUTES, CONTROL_ATTRIBUTES, type DataStream } from './routing.ts';

/** Returns undefined when the mode cannot make a document of the record. */
export type DocumentEncoder = (record: Message, nanos: bigint, stream: DataStream | undefined) => string | undefined;

/** A JSON member with a comma before it, or '' if the value is its type's default. */
const member = (name: string, value: Value): string => (value ? `,"${name}":${jsonOf(value)}` : '');

const fieldValue = (message: Message, name: string): Value => message.get(fieldNamed(message.type, name) as FieldType);

function attributeMembers(holder: Message): string {
  const attributes = objectOf(holder.attributes, CONTROL_AND_STREAM_ATTRIBUTES);
  const dropped = member('dropped_attributes_count', fieldValue(holder, 'droppedAttributesCount'));
  return attributes === '{}' ? dropped : `,"attributes":${attributes}${dropped}`;
}

/** `body.structured` takes only objects. */
function bodyMember(body: Value): string {
  if (body === null) return '';
  if (!isList(body) && !(body instanceof ValueMap)) return `,"body":{"text":${quote(asString(body))}}`;
  const isObjects = !isList(body) || body.every((item) => item instanceof ValueMap);
  return `,"body":{"structured":${isObjects ? jsonOf(body) : `{"value":${jsonOf(body)}}`}}`;
}

function otel(group: Message): DocumentEncoder {
  const { resource, scope } = group;
  const resourceMembers =
    member('schema_url', fieldValue(group.parent as Message, 'schemaUrl')) + attributeMembers(resource);
  const scopeMembers =
    member('schema_url', fieldValue(group, 'schemaUrl')) +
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

function setAll(fields: DocumentFields, { attributes }: Message, nameOf: (key: string) => string): void {
  for (let i = 0; i < attributes.size; i++) {
    const key = attributes.keyAt(i);
    const name = CONTROL_ATTRIBUTES.has(key) ? '' : nameOf(key);
    if (name) fields.set(name, attributes.valueAt(i));
  }
}

function setStream(fields: DocumentFields, prefix: string, stream: DataStream | undefined): void {
  if (stream) for (const [key, value] of Object.entries(stream)) fields.set(`${prefix}data_stream.${key}`, value);
}

function ecs({ resource, scope }: Message): DocumentEncoder {
  const shared = new DocumentFields();
  describeResource(shared, resource.attributes);
  setAll(shared, resource, (key) => RESOURCE_NAMES.get(key) ?? key);
  setAll(shared, scope, (key) => key);
  return (record, nanos, stream) => {
    const fields = new DocumentFields(shared);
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

/** The modes `none` and `raw`: fields keep OTLP's own names, and attributes go under `prefix`. */
const withOtlpNames =
  (prefix: string) =>
  ({ resource, scope }: Message): DocumentEncoder => {
    const shared = new DocumentFields();
    setAll(shared, resource, (key) => `Resource.${key}`);
    setAll(shared, scope, (key) => `Scope.${key}`);
    shared.set('Scope.name', scope.get(SCOPE.name));
    shared.set('Scope.version', scope.get(SCOPE.version));
    return (record, nanos, stream) => {
      const fields = new DocumentFields(shared);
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

const bodymap = (): DocumentEncoder => (record) => {
  const body = record.get(LOG.body);
  return body instanceof ValueMap ? objectOf(body) : undefined;
};

export const MAPPINGS: Readonly<Record<MappingMode, (group: Message) => DocumentEncoder>> = {
  otel,
  ecs,
  none: withOtlpNames('Attributes.'),
  raw: withOtlpNames(''),
  bodymap,
};
