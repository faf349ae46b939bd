// Writes a bulk request's body: for each document, one line with its action and one with the document.

import type { ExportRequest } from '../../../contract/export-request.ts';
import { type ItemOutcome, UNSENT } from '../../../contract/outcome.ts';
import { asString } from '../../../otlp/view/text.ts';
import { Writer } from '../../../otlp/writer.ts';
import { badItem, scopesOf, timeOf } from '../shared/records.ts';
import type { Config } from './definition.ts';
import { MAPPINGS } from './documents.ts';
import { MODE_ATTRIBUTE, MODE_HEADER } from './modes.ts';
import { routerFor } from './routing.ts';

/** The response has an entry for each document, and must fit in memory too. */
const MAX_DOCUMENTS = 20_000;

export interface BulkRequest {
  readonly body: Buffer;
  /** An outcome for each record that was examined. Those in the body are UNSENT until the response is read. */
  readonly items: ItemOutcome[];
  /** The documents in the order of the body. `item` is an index into `items`. */
  readonly documents: readonly { readonly item: number; readonly hasId: boolean }[];
}

const out = new Writer();

/** A bulk request holds as many of the first records as fit in `flush::bytes`, and at least one. */
export function bulkWriter(config: Config, nowMs: () => number): (request: ExportRequest) => BulkRequest {
  const router = routerFor(config);

  return (request) => {
    const items: ItemOutcome[] = [];
    const documents: { item: number; hasId: boolean }[] = [];
    const now = BigInt(Math.floor(nowMs())) * 1_000_000n;
    out.reset();
    for (const group of scopesOf(request)) {
      const asked = asString(group.scope.attributes.get(MODE_ATTRIBUTE)) || request.metadata[MODE_HEADER];
      const mode = asked
        ? config.mapping.allowed_modes.find((each) => each === asked.toLowerCase())
        : config.mapping.mode;
      if (!mode) {
        const refusal = badItem(`the mapping mode "${asked.slice(0, 40)}" is not one of mapping::allowed_modes`);
        for (const _ of group.children) items.push(refusal);
        continue;
      }
      const [routeOf, documentOf] = [router(group, mode), MAPPINGS[mode](group)];
      for (const record of group.children) {
        const nanos = timeOf(record) || now;
        const { action, hasId, stream } = routeOf(record, nanos);
        const document = documentOf(record, nanos, stream);
        if (document === undefined) {
          items.push(badItem('the mapping mode bodymap needs a body that is a map'));
          continue;
        }
        const start = out.at;
        out.text(`${action}\n${document}\n`);
        if (documents.length === MAX_DOCUMENTS || (start > 0 && out.at > config.flush.bytes)) {
          out.at = start;
          return { body: out.take(), items, documents };
        }
        documents.push({ item: items.length, hasId });
        items.push(UNSENT);
      }
    }
    return { body: out.take(), items, documents };
  };
}
