// Turns a tap's sample, in OTLP/JSON, into one summary for each record.
import type { Tapped } from '../../../contract/tap.ts';
import type { TapRecord } from './api.ts';

type Message = Readonly<Record<string, unknown>>;
type Summary = Pick<TapRecord, 'label' | 'text'>;

const MAX_SUMMARY_CHARS = 2000;
const LISTS = {
  logs: ['resourceLogs', 'scopeLogs', 'logRecords'],
  traces: ['resourceSpans', 'scopeSpans', 'spans'],
  metrics: ['resourceMetrics', 'scopeMetrics', 'metrics'],
} as const;
const METRIC_KINDS = ['gauge', 'sum', 'histogram', 'exponentialHistogram', 'summary'];
const SEVERITIES = ['TRACE', 'DEBUG', 'INFO', 'WARN', 'ERROR', 'FATAL'];

const listAt = (message: unknown, field: string): Message[] =>
  ((message as Message | undefined)?.[field] ?? []) as Message[];
const pairsText = (pairs: readonly Message[]): string[] =>
  pairs.map(({ key = '', value }) => `${key}=${valueText(value)}`);

function valueText(value: unknown): string {
  const [kind, inner] = Object.entries(value ?? {})[0] ?? ['', ''];
  if (kind === 'arrayValue') return `[${listAt(inner, 'values').map(valueText).join(', ')}]`;
  return kind === 'kvlistValue' ? `{${pairsText(listAt(inner, 'values')).join(', ')}}` : String(inner);
}

function logSummary({ severityText, severityNumber = 0, body }: Message): Summary {
  return {
    label: String(severityText || (SEVERITIES[Math.ceil(Number(severityNumber) / 4) - 1] ?? '')),
    text: valueText(body),
  };
}

function spanSummary({ name = '', traceId = '', startTimeUnixNano = 0, endTimeUnixNano = 0 }: Message): Summary {
  const ms = Number(BigInt(String(endTimeUnixNano)) - BigInt(String(startTimeUnixNano))) / 1e6;
  return { label: `${Number(ms.toPrecision(3))} ms`, text: `${name} (trace ${traceId})` };
}

/** For each item of a log record, span or metric, returns a record with only that item, its summary, and the item. */
function itemsOf(signal: Tapped['signal'], record: Message): [Message, Summary, Message][] {
  if (signal !== 'metrics') return [[record, signal === 'logs' ? logSummary(record) : spanSummary(record), record]];
  const kind = METRIC_KINDS.find((each) => record[each]) ?? '';
  return listAt(record[kind], 'dataPoints').map((point) => {
    const value = point.asInt ?? point.asDouble ?? `count ${point.count ?? 0}, sum ${point.sum ?? 0}`;
    const alone = { ...record, [kind]: { ...(record[kind] as Message), dataPoints: [point] } };
    return [alone, { label: kind, text: `${record.name ?? ''} = ${value}` }, point];
  });
}

export function recordsOf({ json, ...where }: Tapped): TapRecord[] {
  const about = { time: Date.now(), ...where };
  if (typeof json === 'number')
    return [
      { ...about, service: '', label: '', text: `(a record of ${json} bytes, too large to show)`, attributes: '' },
    ];
  const [resources, scopes, records] = LISTS[where.signal];
  const short = (text: string): string =>
    text.length > MAX_SUMMARY_CHARS ? `${text.slice(0, MAX_SUMMARY_CHARS)}…` : text;
  return listAt(JSON.parse(json), resources).flatMap((group) => {
    const service = listAt(group.resource, 'attributes').find(({ key }) => key === 'service.name')?.value;
    return listAt(group, scopes).flatMap((scoped) =>
      listAt(scoped, records)
        .flatMap((record) => itemsOf(where.signal, record))
        .map(([record, { label, text }, item]) => ({
          ...about,
          service: short(valueText(service)),
          label: short(label),
          text: short(text),
          attributes: short(pairsText(listAt(item, 'attributes')).join(' ')),
          otlp: { [resources]: [{ ...group, [scopes]: [{ ...scoped, [records]: [record] }] }] },
        })),
    );
  });
}
