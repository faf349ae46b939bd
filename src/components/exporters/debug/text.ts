// Formats OTLP/JSON as text for a person to read.

type Json = string | number | boolean | Json[] | JsonMessage;
interface JsonMessage {
  [field: string]: Json;
}

const isMessage = (value: Json | undefined): value is JsonMessage => typeof value === 'object' && !Array.isArray(value);
const listAt = (message: JsonMessage, field: string): JsonMessage[] => (message[field] ?? []) as JsonMessage[];

/** Escapes control characters, so that a sender's text cannot forge a log line or control the terminal. */
const printable = (text: Json): string =>
  String(text).replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);

const pairsText = (pairs: JsonMessage[]): string[] =>
  pairs.map(({ key = '', value }) => `${printable(key)}=${valueText(value)}`);

function valueText(value: Json | undefined): string {
  const [kind, inner] = Object.entries(value ?? {})[0] ?? ['', ''];
  if (!isMessage(inner)) return printable(inner);
  const values = listAt(inner, 'values');
  return kind === 'arrayValue' ? `[${values.map(valueText).join(', ')}]` : `{${pairsText(values).join(', ')}}`;
}

function* linesOf(message: JsonMessage, name: string): Generator<string> {
  const line = (...parts: (Json | undefined)[]): string =>
    parts
      .filter((part) => part !== undefined && part !== '')
      .map((part) => printable(part as Json))
      .join(' ');
  for (const [field, value] of Object.entries(message)) {
    if (field === 'resource') yield line('Resource', ...pairsText(listAt(value as JsonMessage, 'attributes')));
    else if (['logRecords', 'spans', 'dataPoints'].includes(field)) {
      for (const record of value as JsonMessage[]) {
        const pairs = pairsText(listAt(record, 'attributes'));
        if (field === 'logRecords') yield line(valueText(record.body), ...pairs);
        else if (field === 'spans') yield line(record.name, record.traceId, record.spanId, ...pairs);
        else
          yield line(
            `${name}{${pairs.join(',')}}`,
            record.asInt ?? record.asDouble ?? `count=${record.count ?? 0} sum=${record.sum ?? 0}`,
          );
      }
    } else {
      for (const inner of [value].flat()) if (isMessage(inner)) yield* linesOf(inner, String(inner.name ?? name));
    }
  }
}

/** A line for each resource and each record. */
export const recordLines = (request: JsonMessage): string[] => [...linesOf(request, '')];

/** Every field, indented. */
export function detailedLines(message: JsonMessage, indent = ''): string[] {
  return Object.entries(message).flatMap(([field, value]) => {
    if (field === 'body') return `${indent}body: ${valueText(value)}`;
    if (/attributes$|^metadata$/i.test(field))
      return [`${indent}${field}:`, ...pairsText(value as JsonMessage[]).map((pair) => `${indent}  ${pair}`)];
    const values = [value].flat();
    if (!values.some(isMessage)) return `${indent}${field}: ${printable(values.join(', '))}`;
    return values.flatMap((inner, index) => [
      `${indent}${field}${Array.isArray(value) ? ` #${index}` : ''}:`,
      ...detailedLines(inner as JsonMessage, `${indent}  `),
    ]);
  });
}
