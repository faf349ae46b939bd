// The otlp_proto and otlp_json encodings.
import { joinChunks } from '../../base/chunks.ts';
import { fromJson } from '../../otlp/json/read.ts';
import { JsonError } from '../../otlp/json/scanner.ts';
import { toJson } from '../../otlp/json/write.ts';
import { freeNow } from '../../otlp/lease.ts';
import { SIGNALS } from '../../otlp/signal.ts';
import { validate } from '../../otlp/validate.ts';
import { Cursor, WireError } from '../../otlp/wire.ts';
import { type Encoding, FLUSH_BYTES, type Reader, type ReaderOptions } from './encoding.ts';
import { JsonFramer } from './json-framer.ts';

function pass({ signal, sink }: ReaderOptions, request: () => Buffer, offset: number): void {
  try {
    const valid = validate(signal, request());
    sink.repaired.value += valid.repairedStrings;
    if (valid.rejectedItems > 0) sink.invalid(`${valid.rejectedItems} of its records: ${valid.reason}`);
    if (valid.items > 0) sink.batch(valid.bytes, valid.items, offset);
  } catch (error) {
    if (!(error instanceof WireError || error instanceof JsonError)) throw error;
    sink.invalid(`not valid OTLP ${signal}: ${error.message}`);
  }
}

function wholeFieldsEnd(bytes: Buffer): number {
  let end = 0;
  try {
    for (const field = new Cursor().over(bytes); field.next(); ) end = field.to;
  } catch (error) {
    if (!(error instanceof WireError)) throw error;
  }
  return end;
}

/** Reads a large request in parts. That works because any sequence of a request's resources is a valid request too. */
function protobufReader(options: ReaderOptions): Reader {
  let offset = options.resumption?.offset ?? 0;
  let held: Buffer[] = [];
  let heldBytes = 0;
  let nextSplitAt = FLUSH_BYTES;
  let hasFailed = false;
  /** The last join, if no batch points into it. */
  let unsent: Buffer | undefined;

  function take(isLast: boolean): void {
    const bytes = joinChunks(held);
    const isCopy = held.length > 1;
    if (isCopy && unsent) freeNow(unsent);
    const end = isLast ? bytes.length : wholeFieldsEnd(bytes);
    unsent = isCopy && end === 0 ? bytes : undefined;
    offset += end;
    heldBytes -= end;
    held = heldBytes > 0 ? [bytes.subarray(end)] : [];
    // Doubling keeps the copying linear.
    nextSplitAt = Math.min(Math.max(FLUSH_BYTES, heldBytes * 2), options.maxValueBytes + 1);
    if (end > 0) pass(options, () => bytes.subarray(0, end), offset);
    if (heldBytes <= options.maxValueBytes) return;
    [hasFailed, held, heldBytes, unsent] = [true, [], 0, undefined];
    options.sink.invalid(`not OTLP, or a resource is over the limit of ${options.maxValueBytes} bytes`);
  }

  return {
    write(chunk) {
      if (hasFailed) return;
      held.push(chunk);
      heldBytes += chunk.length;
      if (heldBytes >= nextSplitAt) take(false);
    },
    end() {
      if (heldBytes > 0) take(true);
      [offset, hasFailed, held] = [0, false, []];
    },
  };
}

function jsonReader(options: ReaderOptions): Reader {
  const request = (json: Buffer): Buffer => {
    const { bytes, unknownNames } = fromJson(options.signal, json);
    // Any other JSON would read as an empty request, and vanish.
    if (bytes.length === 0 && unknownNames.size > 0)
      throw new JsonError(`it has only the keys ${[...unknownNames].join(', ')}`);
    return bytes;
  };
  return new JsonFramer(options, false, (json, offset) => pass(options, () => request(json), offset));
}

export const OTLP_ENCODINGS: Readonly<Record<'otlp_proto' | 'otlp_json', Encoding>> = {
  otlp_proto: { signals: SIGNALS, encode: (_signal, request) => request, reader: protobufReader },
  otlp_json: { signals: SIGNALS, encode: toJson, reader: jsonReader },
};
