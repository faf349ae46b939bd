// Formats the results of `sluice try` as text or as JSON. Fields have their OTTL names.
import type { LogLine } from '../../base/telemetry/log.ts';
import { formatTime, RFC3339_NANO } from '../../formats/time/format-time.ts';
import { UTC } from '../../formats/time/zone.ts';
import { snake } from '../../languages/ottl/path-table.ts';
import { bufferOf } from '../../languages/ottl/values.ts';
import { toJson as requestToJson } from '../../otlp/json/write.ts';
import { type FieldType, MESSAGES, REQUEST_TYPE } from '../../otlp/schema.ts';
import { Message } from '../../otlp/view/message.ts';
import { toJson } from '../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';
import type { Request } from './sample.ts';
import type { Result } from './trial.ts';

type Field = [path: string, text: string];

/** Escapes control characters, so that a sample cannot send commands to the terminal. */
const printable = (text: string): string =>
  text.replace(/\p{Cc}/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** Formats a value as an OTTL literal, so that 1, 1.0 and "1" can be told apart. */
function literal(value: Value): string {
  if (value === null) return 'nil';
  if (value instanceof Uint8Array) return `0x${bufferOf(value).toString('hex')}`;
  if (isList(value)) return `[${value.map(literal).join(', ')}]`;
  if (value instanceof ValueMap)
    return `{${value
      .entries()
      .map(([key, item]) => `${toJson(key)}: ${literal(item)}`)
      .join(', ')}}`;
  return typeof value === 'number' ? toJson(value).replace(/^-?\d+$/, '$&.0') : toJson(value);
}

function scalarField(path: string, field: FieldType, value: Value): Field[] {
  const text = literal(value);
  if (!field.oneof && field.kind !== 'double' && ['0', '""', '0x', 'nil', '[]'].includes(text)) return [];
  if (!path.endsWith('_unix_nano')) return [[path, text]];
  return [[path.replace('_unix_nano', ''), formatTime(RFC3339_NANO, { nanos: value as bigint, zone: UTC })]];
}

function fieldsOf(message: Message, prefix: string): Field[] {
  return message.type.fields.flatMap((field): Field[] => {
    const owner = field.name === 'schemaUrl' && !prefix ? `${message.type.fields[0].name}.` : prefix;
    const path = owner + snake(field.name);
    if (!message.has(field)) return [];
    if (field.message === MESSAGES.KeyValue)
      return (message.get(field) as ValueMap)
        .entries()
        .map(([key, value]) => [`${path}[${toJson(key)}]`, literal(value)]);
    if (!field.message || field.message === MESSAGES.AnyValue) return scalarField(path, field, message.get(field));
    if (!field.repeated) return fieldsOf(message.child(field), `${path}.`);
    const isEnvelope = /^(resource|scope)_|^(log_records|spans|metrics)$/.test(path);
    return message.list(field).flatMap((inner, index) => fieldsOf(inner, isEnvelope ? '' : `${path}[${index}].`));
  });
}

const recordFields = ({ signal, bytes }: Request): Field[] =>
  fieldsOf(new Message(REQUEST_TYPE[signal], undefined, bytes), '');

function changes(before: readonly Field[] | undefined, after: readonly Field[]): string[] {
  const [old, kept] = [new Map(before ?? after), new Map(after)];
  return [
    ...after.map(([path, text]) => `  ${old.get(path) === text ? ' ' : old.has(path) ? '~' : '+'} ${path}: ${text}`),
    ...[...old.keys()].filter((path) => !kept.has(path)).map((path) => `  - ${path}`),
  ];
}

export function warningText({ message, fields: { id, kind: _, ...fields } }: LogLine): string {
  const details = Object.entries(fields).flatMap(([key, value]) => (value === undefined ? [] : `${key}: ${value}`));
  return printable([`${id}: ${message}`, ...details].join('; '));
}

function fateOf({ before, after, refusal, isHeld, reached }: Result): string | undefined {
  if (refusal) return `refused: ${refusal.message}`;
  return before && after.length === 0 ? `${isHeld ? 'held by' : 'stopped at'} ${reached}` : undefined;
}

export function asText(result: Result, number: number): string {
  const before = result.before && recordFields(result.before);
  const lines = [
    ...(before ? [`Record ${number}`, '  before', ...changes(undefined, before)] : ['At the end']),
    ...result.warnings.map((line) => `  warning: ${warningText(line)}`),
    ...result.after.flatMap((after) => ['  after', ...changes(before, recordFields(after))]),
    ...[fateOf(result)].flatMap((fate) => (fate ? `  ${fate}` : [])),
  ];
  return `${lines.map(printable).join('\n')}\n`;
}

export function asJson(result: Result): string {
  const json = ({ signal, bytes }: Request): string => requestToJson(signal, bytes).toString().trim();
  const rest = JSON.stringify({ warnings: result.warnings.map(warningText), fate: fateOf(result) });
  return `{"before":${result.before ? json(result.before) : null},"after":[${result.after.map(json).join()}],${rest.slice(1)}`;
}
