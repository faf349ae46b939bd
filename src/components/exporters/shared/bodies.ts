// Encodes and compresses the body of a request, a file entry or an object, within a limit on its size.
import type { ExportRequest } from '../../../contract/export-request.ts';
import type { Outcome } from '../../../contract/outcome.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import type { Compressor } from '../../../net/compression/codecs.ts';
import { toJsonChunks } from '../../../otlp/json/write.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Part } from '../../../otlp/split.ts';
import { type FormatCost, textLimitFor } from './limits.ts';

const MIB = 1024 * 1024;
/** Enough for the largest record that a receiver takes by default, even as base64. */
const MAX_RECORD_JSON_BYTES = 28 * MIB;

/** Ordinary data takes two or three times its stored size as JSON. */
export const jsonLimitFor = ({ bytes, items }: Part): number =>
  items > 1 ? 6 * MIB + 3 * bytes.length : Math.max(MAX_RECORD_JSON_BYTES, 1.4 * bytes.length);

/** The engine halves a batch that is too large. */
export function overLimit(part: Part): Outcome {
  const limit = `${Math.floor(jsonLimitFor(part) / MIB)} MiB`;
  return part.items > 1
    ? { kind: 'too_large', reason: `the batch would take more than ${limit} once it is encoded` }
    : { kind: 'rejected', blame: 'data', reason: `the record would take more than ${limit} once it is encoded` };
}

const isOtlp = (encoding: Encoding): boolean =>
  encoding === OTLP_ENCODINGS.otlp_json || encoding === OTLP_ENCODINGS.otlp_proto;

export const costOf = (encoding: Encoding, request: ExportRequest): FormatCost =>
  isOtlp(encoding)
    ? { decodes: false }
    : { decodes: true, maxTextBytes: textLimitFor(request), repeatsAbove: encoding.repeatsResource ? 0 : undefined };

/** Undefined when the JSON would pass its limit. For other encodings, `leadingItems` must have chosen the part. */
export function bodyOf(encoding: Encoding, compressor: Compressor, signal: Signal, part: Part): Buffer[] | undefined {
  if (encoding !== OTLP_ENCODINGS.otlp_json) return compressor.bytes(encoding.encode(signal, part.bytes));
  const chunks = toJsonChunks(signal, part.bytes, jsonLimitFor(part));
  return chunks && compressor.chunks(chunks);
}
