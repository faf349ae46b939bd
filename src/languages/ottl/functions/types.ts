// Converters that test and convert types.

import { Duration, Time, ZERO_TIME } from '../../../formats/time/time.ts';
import { toInt } from '../../../otlp/view/scan.ts';
import { isList, ValueMap } from '../../../otlp/view/value.ts';
import { type Datum, fail, Id, Structure, wrongKind } from '../datum.ts';
import { PATHS } from '../path-table.ts';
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

const is = (test: (datum: Datum) => boolean): FunctionDefinition => converter('target', [ANY], test);

function sizeOf(datum: Datum): number | undefined {
  const content = datum instanceof Structure ? datum.content : datum;
  if (typeof content === 'string') return Buffer.byteLength(content);
  if (content instanceof ValueMap) return content.size;
  return Array.isArray(content) || content instanceof Uint8Array ? content.length : undefined;
}

function isEmpty(datum: Datum): boolean {
  if (typeof datum !== 'object' || datum === null) return !datum && !Number.isNaN(datum);
  if (datum instanceof Time) return datum.nanos === ZERO_TIME.nanos;
  if (datum instanceof Duration) return datum.nanos === 0n;
  return datum instanceof Id ? datum.isEmpty : sizeOf(datum) === 0;
}

const idOf = (size: number): FunctionDefinition =>
  converter(
    'target',
    [
      typed((datum) => {
        const given = bytesLike(datum);
        const bytes = given.length === 2 * size ? Buffer.from(given.toString('latin1'), 'hex') : given;
        return bytes.length === size ? new Id(bytes) : fail(`expected ${size} bytes, or ${2 * size} hex digits`);
      }),
    ],
    (id) => id,
  );

/** The first item of a list literal that is not nil. Later items are not evaluated, so they cannot fail. */
const FIRST_VALUE: Param<Datum> = {
  bind({ items }) {
    if (!items?.length) return fail('it must be a list, written out, of at least one value');
    return (frame) => {
      let datum: Datum = null;
      for (let i = 0; i < items.length && datum === null; i++) datum = items[i].get(frame);
      return datum;
    };
  },
};

export const TYPES: Library = {
  Bool: converter('target', [ANY], boolLike),
  Double: converter('target', [ANY], doubleLike),
  Int: converter('target', [ANY], intLike),
  String: converter('target', [ANY], textLike),
  Hex: converter('target', [ANY], (datum) => bytesLike(datum).toString('hex')),
  ParseInt: converter('target base', [TEXT, COUNT], parseInteger),
  SpanID: idOf(8),
  TraceID: idOf(16),
  IsBool: is((datum) => typeof datum === 'boolean'),
  IsDouble: is((datum) => typeof datum === 'number'),
  IsInt: is((datum) => typeof datum === 'bigint'),
  IsString: is((datum) => typeof datum === 'string'),
  IsMap: is((datum) => datum instanceof ValueMap),
  IsList: is((datum) => isList(datum instanceof Structure ? datum.content : datum)),
  IsEmpty: is(isEmpty),
  IsRootSpan: {
    ...editor('', [FRAME], ({ target }) => isEmpty(PATHS.span.parent_span_id.get(target))),
    contexts: ['span'],
  },
  Len: converter('target', [ANY], (datum) => toInt(sizeOf(datum) ?? wrongKind('a string, list or map', datum))),
  Coalesce: converter('values', [FIRST_VALUE], (datum) => datum),
  Log: converter('target', [ANY], (datum) => {
    const value = doubleLike(datum) ?? wrongKind('a number', datum);
    return value <= 0 ? fail('the number must be above zero') : Math.log(value);
  }),
};
