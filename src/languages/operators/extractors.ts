// Steps that set a record's time, severity, trace context or scope name from one of its fields. Each runs as an
// operator, or embedded in a parser.
import { goLayout, strptimeLayout } from '../../formats/time/layout.ts';
import { defaultZone, parseTime } from '../../formats/time/parse-time.ts';
import { loadZone } from '../../formats/time/zone.ts';
import { LOG } from '../../otlp/view/fields.ts';
import type { Value } from '../../otlp/view/value.ts';
import type { Entry, Step } from './entry.ts';
import { Field } from './field.ts';
import type { SeverityConfig, TimeConfig, TraceConfig } from './keys.ts';
import { EPOCH_LAYOUTS, LEVEL_NAMES, LEVELS } from './names.ts';

const MAX_NANOS = 2n ** 64n - 1n;

function epochReader(from: Field, layout: string): (entry: Entry) => bigint {
  const digits = EPOCH_LAYOUTS[layout];
  const unit = 10n ** BigInt(digits);
  const hasFraction = layout.includes('.');
  const form = hasFraction ? /^([+-]?\d{1,19})\.(\d{1,19})$/ : /^[+-]?\d{1,19}$/;
  const written = (value: bigint | number): string => {
    if (typeof value === 'bigint') return hasFraction ? `${value}.0` : String(value);
    return hasFraction ? value.toFixed(9 - digits) : Math.trunc(value).toFixed(0);
  };
  return (entry) => {
    const value = from.require(entry);
    const match = form.exec(typeof value === 'bigint' || typeof value === 'number' ? written(value) : from.text(entry));
    if (!match) throw new Error(`${from.name} is no time in the epoch layout ${layout}`);
    return hasFraction ? BigInt(match[1]) * 1_000_000_000n + BigInt(match[2]) * unit : BigInt(match[0]) * unit;
  };
}

function layoutReader(from: Field, config: TimeConfig): (entry: Entry) => bigint {
  const layout = config.layout_type === 'gotime' ? goLayout(config.layout) : strptimeLayout(config.layout);
  const usual = defaultZone(layout, config.location);
  const zones = new Map(Object.entries(config.time_zone_locations).map(([short, name]) => [short, loadZone(name)]));
  return (entry) => {
    const text = from.text(entry);
    const short = zones.size > 0 ? text.match(/\b[A-Z]{2,5}\b/g)?.find((word) => zones.has(word)) : undefined;
    return parseTime(layout, text, (short && zones.get(short)) || usual).nanos;
  };
}

export function timeExtractor(config: TimeConfig): Step {
  const from = Field.parse(config.parse_from);
  const read = config.layout_type === 'epoch' ? epochReader(from, config.layout) : layoutReader(from, config);
  return (entry) => {
    const nanos = read(entry);
    if (nanos < 0n || nanos > MAX_NANOS) throw new Error(`${from.name} is outside OTLP's years, 1970 to 2554`);
    entry.record.set(LOG.timeUnixNano, nanos);
  };
}

function levelFinder({ preset, mapping }: SeverityConfig): (text: string) => number {
  const byText = new Map(preset === 'none' ? [] : LEVELS);
  if (preset === 'default')
    for (const [name, level] of LEVELS) byText.set(name.replace('warn', 'warning').replace('error', 'err'), level);
  const exact = new Map<string, number>();
  const ranges: { min: number; max: number; level: number }[] = [];
  for (const [name, values] of Object.entries(mapping)) {
    const level = LEVELS.get(name.toLowerCase()) as number;
    for (const value of [values].flat()) {
      const hundred = /^[2-5]xx$/.test(String(value)) ? Number(String(value)[0]) * 100 : 0;
      if (hundred > 0) ranges.push({ min: hundred, max: hundred + 99, level });
      else if (typeof value !== 'object') exact.set(String(value).toLowerCase(), level);
      else ranges.push({ min: Math.min(value.min, value.max), max: Math.max(value.min, value.max), level });
    }
  }
  const inRange = (text: string): number | undefined => {
    const number = ranges.length > 0 && /^(0|-?[1-9]\d*)$/.test(text) ? Number(text) : Number.NaN;
    return ranges.find(({ min, max }) => number >= min && number <= max)?.level;
  };
  return (text) => exact.get(text) ?? inRange(text) ?? byText.get(text) ?? 0;
}

export function severityExtractor(config: SeverityConfig): Step {
  const from = Field.parse(config.parse_from);
  const levelOf = levelFinder(config);
  return (entry) => {
    const value = from.require(entry);
    const text = typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : from.text(entry);
    const level = levelOf(text.toLowerCase());
    const isRenamed = level > 0 && (config.overwrite_text || text === '');
    entry.record.set(LOG.severityNumber, level > 0 ? BigInt(level) : undefined);
    entry.record.set(LOG.severityText, isRenamed ? LEVEL_NAMES[level - 1].toUpperCase() : text);
  };
}

/** Runs every step, even after one has failed, and then throws the first failure. */
export function allOf(steps: readonly Step[]): Step {
  if (steps.length === 1) return steps[0];
  return (entry) => {
    let failure: unknown;
    for (const step of steps) {
      try {
        step(entry);
      } catch (error) {
        failure ??= error;
      }
    }
    if (failure) throw failure;
  };
}

/** Sets the record's field `target` from hex text. `convert` pads a short ID with zeros, and truncates a long one. */
function hexExtractor(name: string, target: string, convert: (bytes: Buffer) => Value): Step {
  const from = Field.parse(name);
  return (entry) => {
    const value = from.get(entry);
    if (value === undefined) return;
    const text = typeof value === 'bigint' || typeof value === 'number' ? String(value) : from.text(entry);
    const bytes = Buffer.from(text, 'hex');
    if (bytes.length * 2 !== text.length || /[^\da-f]/i.test(text)) throw new Error(`${from.name} is not hexadecimal`);
    entry.record.set(LOG[target], bytes.some(Boolean) ? convert(bytes) : undefined);
  };
}

export const traceExtractor = (config: TraceConfig): Step =>
  allOf([
    hexExtractor(config.trace_id.parse_from, 'traceId', (bytes) => Buffer.concat([bytes], 16)),
    hexExtractor(config.span_id.parse_from, 'spanId', (bytes) => Buffer.concat([bytes], 8)),
    hexExtractor(config.trace_flags.parse_from, 'flags', (bytes) => BigInt(bytes[0])),
  ]);

export function scopeExtractor(config: { parse_from: string }): Step {
  const from = Field.parse(config.parse_from);
  return (entry) => {
    entry.scopeName = from.text(entry) || undefined;
  };
}
