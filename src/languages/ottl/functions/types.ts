// Converters that test and convert types.

import { Duration, Time, ZERO_TIME } from '../../../formats/time/time.ts';
import { toInt } from '../../../otlp/view/scan.ts';
import { isList, ValueMap } from '../../../otlp/view/value.ts';
import { PATHS } from '../path-table.ts';
import { fail, Id, type OttlValue, Structure, wrongKind } from '../values.ts';
import { boolLike, bytesLike, doubleLike, intLike, parseInteger, textLike } from './conversions.ts';
import {
  ANY,
  COUNT,
  converter,
  editor,
  FRAME,
  type FunctionDefinition,
  type Library,
  type Param,
  TEXT,
  typed,
} from './signature.ts';

const is = (test: (value: OttlValue) => boolean): FunctionDefinition => converter('target', [ANY], test);

function sizeOf(value: OttlValue): number | undefined {
  const content = value instanceof Structure ? value.content : value;
  if (typeof content === 'string') return Buffer.byteLength(content);
  if (content instanceof ValueMap) return content.size;
  return Array.isArray(content) || content instanceof Uint8Array ? content.length : undefined;
}

function isEmpty(value: OttlValue): boolean {
  if (typeof value !== 'object' || value === null) return !value && !Number.isNaN(value);
  if (value instanceof Time) return value.nanos === ZERO_TIME.nanos;
  if (value instanceof Duration) return value.nanos === 0n;
  return value instanceof Id ? value.isEmpty : sizeOf(value) === 0;
}

const idOf = (size: number): FunctionDefinition =>
  converter(
    'target',
    [
      typed((value) => {
        const given = bytesLike(value);
        const bytes = given.length === 2 * size ? Buffer.from(given.toString('latin1'), 'hex') : given;
        return bytes.length === size ? new Id(bytes) : fail(`expected ${size} bytes, or ${2 * size} hex digits`);
      }),
    ],
    (id) => id,
  );

/** The first item of a list literal that is not nil. Later items are not evaluated, so they cannot fail. */
const FIRST_VALUE: Param<OttlValue> = {
  bind({ items }) {
    if (!items?.length) return fail('it must be a list, written out, of at least one value');
    return (frame) => {
      let value: OttlValue = null;
      for (let i = 0; i < items.length && value === null; i++) value = items[i].get(frame);
      return value;
    };
  },
};

export const TYPES: Library = {
  Bool: converter('target', [ANY], boolLike),
  Double: converter('target', [ANY], doubleLike),
  Int: converter('target', [ANY], intLike),
  String: converter('target', [ANY], textLike),
  Hex: converter('target', [ANY], (value) => bytesLike(value).toString('hex')),
  ParseInt: converter('target base', [TEXT, COUNT], parseInteger),
  SpanID: idOf(8),
  TraceID: idOf(16),
  IsBool: is((value) => typeof value === 'boolean'),
  IsDouble: is((value) => typeof value === 'number'),
  IsInt: is((value) => typeof value === 'bigint'),
  IsString: is((value) => typeof value === 'string'),
  IsMap: is((value) => value instanceof ValueMap),
  IsList: is((value) => isList(value instanceof Structure ? value.content : value)),
  IsEmpty: is(isEmpty),
  IsRootSpan: {
    ...editor('', [FRAME], ({ target }) => isEmpty(PATHS.span.parent_span_id.get(target))),
    contexts: ['span'],
  },
  Len: converter('target', [ANY], (value) => toInt(sizeOf(value) ?? wrongKind('a string, list or map', value))),
  Coalesce: converter('values', [FIRST_VALUE], (value) => value),
  Log: converter('target', [ANY], (input) => {
    const value = doubleLike(input) ?? wrongKind('a number', input);
    return value <= 0 ? fail('the number must be above zero') : Math.log(value);
  }),
};
