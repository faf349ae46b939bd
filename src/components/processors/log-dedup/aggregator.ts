// The distinct records of one interval, with their counts.

import type { Metadata } from '../../../otlp/batch.ts';
import { keep } from '../../../otlp/keep.ts';
import { MESSAGES, REQUEST_TYPE } from '../../../otlp/schema.ts';
import { fieldsOf, SCOPE } from '../../../otlp/view/fields.ts';
import { fingerprint } from '../../../otlp/view/fingerprint.ts';
import { Message } from '../../../otlp/view/message.ts';

export interface Counted {
  readonly bytes: Buffer;
  readonly firstMs: number;
  lastMs: number;
  count: number;
}

/** The records under one resource and scope. */
export interface Place {
  /** A ResourceLogs with its one ScopeLogs, and no records. */
  readonly shell: Buffer;
  readonly records: Map<string, Counted>;
}

const [RESOURCE_LOGS, SCOPE_LOGS] = ['ResourceLogs', 'ScopeLogs'].map(fieldsOf);
/** What an entry of a map and its objects take, besides the text and bytes. */
const OVERHEAD_BYTES = 256;
const RECORDS_PER_BATCH = 1024;

function shellOf(scoped: Message): Buffer {
  const [group, inner] = [new Message(MESSAGES.ResourceLogs), new Message(MESSAGES.ScopeLogs)];
  group.set(RESOURCE_LOGS.resource, scoped.resource.fork());
  group.set(RESOURCE_LOGS.schemaUrl, (scoped.parent as Message).get(RESOURCE_LOGS.schemaUrl));
  inner.set(SCOPE_LOGS.scope, scoped.scope.fork());
  inner.set(SCOPE_LOGS.schemaUrl, scoped.get(SCOPE_LOGS.schemaUrl));
  group.children = [inner];
  return group.encode();
}

export class Tally {
  /** About how much memory it takes. */
  bytes = 0;
  /** By request metadata, as JSON. */
  readonly partitions = new Map<string, Map<string, Place>>();

  placeOf(partition: string, scoped: Message): Place {
    const { resource, scope } = scoped;
    const key = fingerprint([resource.attributes, scope.get(SCOPE.name), scope.get(SCOPE.version), scope.attributes]);
    const places = this.partitions.get(partition) ?? new Map<string, Place>();
    const known = places.get(key);
    if (known) return known;
    const place = { shell: shellOf(scoped), records: new Map() };
    this.partitions.set(partition, places.set(key, place));
    this.bytes += partition.length + key.length + place.shell.length + OVERHEAD_BYTES;
    return place;
  }

  count({ records }: Place, key: string, log: Message, nowMs: number): void {
    const known = records.get(key);
    if (known) {
      known.count++;
      known.lastMs = nowMs;
      return;
    }
    const bytes = keep(log.encode());
    records.set(key, { bytes, firstMs: nowMs, lastMs: nowMs, count: 1 });
    this.bytes += key.length + bytes.length + OVERHEAD_BYTES;
  }

  /** Its records as requests. `stamp` finishes each record. */
  *requests(stamp: (log: Message, counted: Counted) => void): Generator<[Buffer, number, Metadata]> {
    for (const [partition, places] of this.partitions) {
      const metadata: Metadata = Object.assign(Object.create(null), JSON.parse(partition));
      for (const { shell, records } of places.values()) {
        const all = [...records.values()];
        for (let from = 0; from < all.length; from += RECORDS_PER_BATCH) {
          const logs = all.slice(from, from + RECORDS_PER_BATCH).map((counted) => {
            const log = new Message(MESSAGES.LogRecord, undefined, counted.bytes);
            stamp(log, counted);
            return log;
          });
          const request = new Message(REQUEST_TYPE.logs);
          request.children = [new Message(MESSAGES.ResourceLogs, undefined, shell)];
          request.children[0].children[0].children = logs;
          yield [request.encode(), logs.length, metadata];
        }
      }
    }
  }
}
