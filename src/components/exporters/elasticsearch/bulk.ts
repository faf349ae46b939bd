// Writes a bulk request's body: for each document, one line with its action and one with the document.

import { type ItemOutcome, UNSENT } from '../../../contract/outcome.ts';
import { itemsIn } from '../../../formats/encodings/records.ts';
import type { Metadata } from '../../../otlp/batch.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString } from '../../../otlp/view/text.ts';
import { Writer } from '../../../otlp/writer.ts';
import { badItem, timeOf } from '../shared/records.ts';
import type { Config } from './definition.ts';
import { MAPPINGS } from './documents.ts';
import { MODE_ATTRIBUTE, MODE_HEADER } from './modes.ts';
import { routerFor } from './routing.ts';

/** The response has an entry for each document, and must fit in memory too. */
const MAX_DOCUMENTS = 20_000;
const NOT_A_MAP = badItem('the mapping mode bodymap needs a body that is a map');

export interface BulkRequest {
  body: Buffer;
  /** An outcome for each record that was examined. Those in the body are UNSENT until the response is read. */
  readonly items: ItemOutcome[];
  /** The documents in the order of the body. `item` is an index into `items`. */
  readonly documents: readonly { readonly item: number; readonly hasId: boolean }[];
}

const out = new Writer();

/** A bulk request holds as many of the first records as fit in `flush::bytes`, and at least one. */
export function bulkWriter(config: Config, nowMs: () => number): (request: Buffer, metadata: Metadata) => BulkRequest {
  const router = routerFor(config);

  /** The functions that route and encode a scope group's records, or the outcome that rejects them all. */
  function encodersOf(group: Message, metadata: Metadata) {
    const asked = asString(group.scope.attributes.get(MODE_ATTRIBUTE)) || metadata[MODE_HEADER];
    const mode = asked
      ? config.mapping.allowed_modes.find((each) => each === asked.toLowerCase())
      : config.mapping.mode;
    if (!mode) return badItem(`the mapping mode "${asked.slice(0, 40)}" is not one of mapping::allowed_modes`);
    return { routeOf: router(group, mode), documentOf: MAPPINGS[mode](group) };
  }

  return (request, metadata) => {
    const items: ItemOutcome[] = [];
    const documents: { item: number; hasId: boolean }[] = [];
    const now = BigInt(Math.floor(nowMs())) * 1_000_000n;
    let group: Message | undefined;
    let encoders: ReturnType<typeof encodersOf> | undefined;
    out.reset();
    for (const record of itemsIn('logs', request)) {
      if (!encoders || record.parent !== group) {
        group = record.parent as Message;
        encoders = encodersOf(group, metadata);
      }
      if ('kind' in encoders) {
        items.push(encoders);
        continue;
      }
      const nanos = timeOf(record) || now;
      const { action, hasId, stream } = encoders.routeOf(record, nanos);
      const document = encoders.documentOf(record, nanos, stream);
      if (document === undefined) {
        items.push(NOT_A_MAP);
        continue;
      }
      const start = out.at;
      out.text(`${action}\n${document}\n`);
      if (documents.length === MAX_DOCUMENTS || (start > 0 && out.at > config.flush.bytes)) {
        out.at = start;
        break;
      }
      documents.push({ item: items.length, hasId });
      items.push(UNSENT);
      if (out.at >= config.flush.bytes) break;
    }
    return { body: out.take(), items, documents };
  };
}
