// Keeps the memory of one encoding within bounds. The batcher limits the stored bytes of a request, but a format can
// repeat a resource for each record, and one record can hold a million values. An exporter therefore sends only the
// first items of such a request, and reports the others as unsent. A record that is too large by itself is rejected.
import { joinChunks } from '../../../base/chunks.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import { DELIVERED, type ItemOutcome, itemised, type Outcome, UNSENT } from '../../../contract/outcome.ts';
import { ItemSlicer, ItemWalker } from '../../../otlp/item-walker.ts';
import type { Part } from '../../../otlp/split.ts';
import { badItem } from './records.ts';
import { Weight } from './weight.ts';

const MIB = 1024 * 1024;
/** The limits for one record, with its resource and scope, in an exporter that decodes it. */
const MAX_RECORD_VALUES = 100_000;
export const MAX_RECORD_TEXT_BYTES = 12 * MIB;
/** A message below this size cannot come near those limits. */
const SMALL_BYTES = 8 * 1024;

const TOO_MANY_VALUES = badItem(
  `the record and its resource have more than ${MAX_RECORD_VALUES} attributes, list elements or buckets, which this exporter cannot encode`,
);
const TOO_MUCH_TEXT = badItem(
  `the record and its resource would take more than ${MAX_RECORD_TEXT_BYTES / MIB} MiB as text, which this exporter cannot encode`,
);

/** How an exporter's format uses memory. */
export interface FormatCost {
  /** Whether it decodes records or resources into objects. */
  readonly decodes: boolean;
  /** A resource and scope of more bytes than this are written again for each record. Left out: never. */
  readonly repeatsAbove?: number;
  /** The most text and values that it encodes at a time. */
  readonly maxTextBytes?: number;
  readonly maxValues?: number;
  /** A lower limit than MAX_RECORD_TEXT_BYTES. */
  readonly maxRecordBytes?: number;
  /** Something else limits its output, so only large records need to be weighed. */
  readonly hasOwnLimit?: boolean;
}

/** For a format that writes a batch as a whole. It leaves an ordinary batch in one piece. */
export const textLimitFor = (request: ExportRequest): number => 4 * MIB + 2 * request.plainBytes;

/** For an exporter that decodes and writes one record after another. */
export const recordByRecord = (request: ExportRequest): FormatCost => ({
  decodes: true,
  hasOwnLimit: true,
  maxTextBytes: textLimitFor(request),
  maxValues: 2 * MAX_RECORD_VALUES,
});

/** The first items of the request that fit the limits. If a record is too large, the outcome that rejects it. */
export function leadingItems(request: ExportRequest, cost: FormatCost): Part | Outcome {
  const { signal, items } = request;
  const whole = { bytes: joinChunks(request.plain()), items };
  const { decodes, repeatsAbove = Infinity, maxTextBytes = Infinity, maxValues = Infinity } = cost;
  const size = whole.bytes.length;
  if (decodes ? size <= SMALL_BYTES && repeatsAbove > 0 : size <= Math.min(repeatsAbove, maxTextBytes)) return whole;
  const weighsAll = decodes && !cost.hasOwnLimit;
  const walker = new ItemWalker(signal, whole.bytes);
  const depth = walker.path.length - 1;

  function weigh(weight: Weight, index: number, bytes: Buffer, from: number, to: number): Weight {
    const isMeasured = weighsAll || to - from > SMALL_BYTES;
    weight.values = 0;
    weight.textBytes = isMeasured ? 0 : to - from;
    return isMeasured ? weight.measure(walker.typeAt(index), bytes, from, to) : weight;
  }

  /** At each level of groups, the weight of its envelope and of those around it. */
  const envelopes: Weight[] = [];
  const [own, total] = [new Weight(), new Weight()];
  let rejections: ItemOutcome[] | undefined;
  let fitting = 0;
  for (let at = 0; walker.next(); at++) {
    for (let index = walker.changedFrom; index < depth; index++) {
      const envelope = walker.envelopeAt(index);
      envelopes[index] = weigh(new Weight(), index, envelope.bytes, envelope.from, envelope.to);
      total.add(envelopes[index]);
      if (index > 0) envelopes[index].add(envelopes[index - 1]);
    }
    const shared = envelopes[depth - 1];
    weigh(own, depth, whole.bytes, walker.item.from, walker.item.to);
    const hasTooManyValues = shared.values + own.values > MAX_RECORD_VALUES;
    if (
      decodes &&
      (hasTooManyValues || shared.textBytes + own.textBytes > (cost.maxRecordBytes ?? MAX_RECORD_TEXT_BYTES))
    ) {
      rejections ??= new Array<ItemOutcome>(items).fill(UNSENT);
      rejections[at] = hasTooManyValues ? TOO_MANY_VALUES : TOO_MUCH_TEXT;
    }
    total.add(own);
    if (weighsAll) total.values += depth + 1 - walker.changedFrom;
    if (shared.textBytes > repeatsAbove) total.textBytes += shared.textBytes;
    // A large resource that is not repeated must not be sent again with each small group of its records.
    const fits = total.textBytes <= maxTextBytes + shared.textBytes && total.values <= maxValues + shared.values;
    if (fitting === at && (fits || at === 0)) fitting++;
    else if (!rejections) break;
  }
  if (rejections) return itemised(rejections, items);
  return fitting === items ? whole : new ItemSlicer(signal, whole.bytes).take(fitting);
}

/** The outcome of a request of which only the first `sent` items were sent, with this outcome. */
export const withRestUnsent = (outcome: Outcome, sent: number, { items }: ExportRequest): Outcome =>
  outcome.kind === 'delivered' && sent < items ? itemised(new Array(sent).fill(DELIVERED), items) : outcome;
