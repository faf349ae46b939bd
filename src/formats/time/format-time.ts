import { goLayout, type Layout, type LayoutPart, type NumberField } from './layout.ts';
import { type Civil, civilOf, type ZonedTime } from './time.ts';

export const RFC3339_NANO = goLayout('2006-01-02T15:04:05.999999999Z07:00');

function numberOf(civil: Civil, field: NumberField): number {
  if (field === 'shortYear') return civil.year % 100;
  return field === 'hour12' ? civil.hour % 12 || 12 : civil[field];
}

function offsetText(offset: number, fields: number, separator: string): string {
  const size = Math.abs(offset);
  const numbers = [Math.floor(size / 3600), Math.floor(size / 60) % 60, size % 60].slice(0, fields);
  return (offset < 0 ? '-' : '+') + numbers.map((value) => String(value).padStart(2, '0')).join(separator);
}

function partText(part: LayoutPart, civil: Civil, time: ZonedTime): string {
  switch (part.kind) {
    case 'text':
      return part.text;
    case 'number':
      return String(numberOf(civil, part.field)).padStart(part.width, part.pad);
    case 'month':
      return part.names[civil.month - 1];
    case 'weekday':
      return part.names[civil.weekday];
    case 'meridiem':
      return part.names[civil.hour < 12 ? 0 : 1];
    case 'fraction': {
      const all = String(civil.nanosecond).padStart(9, '0').slice(0, part.digits);
      const digits = part.optional ? all.replace(/0+$/, '') : all;
      return digits && part.mark + digits;
    }
    case 'offset':
      return part.allowsZ && civil.offset === 0 ? 'Z' : offsetText(civil.offset, part.fields, part.separator);
    case 'zoneName':
      return time.zone.abbreviationAt(civil.seconds) || offsetText(civil.offset, 2, '');
  }
}

export function formatTime(layout: Layout, time: ZonedTime): string {
  const civil = civilOf(time);
  let text = '';
  for (const part of layout.parts) text += partText(part, civil, time);
  return text;
}
