// The distinct records of one interval, with their counts.

import type { Metadata } from '../../../otlp/batch.ts';
import { keep } from '../../../otlp/keep.ts';
import { MESSAGES, REQUEST_TYPE } from '../../../otlp/schema.ts';
import { fieldsOf, SCOPE } from '../../../otlp/view/fields.ts';
import { fingerprint } from '../../../otlp/view/fingerprint.ts';
import { Message } from '../../../otlp/view/message.ts';

export interface CountedRecord {
  readonly bytes: Buffer;
  readonly firstMs: number;
  lastMs: number;
  count: number;
}

/** The records under one resource and scope. */
export interface ScopeGroup {
  /** A ResourceLogs with its one ScopeLogs, and no records. */
  readonly envelope: Buffer;
  readonly records: Map<string, CountedRecord>;
}

const [RESOURCE_LOGS, SCOPE_LOGS] = ['ResourceLogs', 'ScopeLogs'].map(fieldsOf);
/** An estimate of the memory that a map entry and its objects take, besides their strings and buffers. */
const OVERHEAD_BYTES = 256;
const RECORDS_PER_BATCH = 1024;

/** Copied from the batch, not built with otlp/build/request.ts, so that schema URLs and unknown fields survive. */
function envelopeOf(scoped: Message): Buffer {
  const [group, inner] = [new Message(MESSAGES.ResourceLogs), new Message(MESSAGES.ScopeLogs)];
  group.set(RESOURCE_LOGS.resource, scoped.resource.fork());
  group.set(RESOURCE_LOGS.schemaUrl, (scoped.parent as Message).get(RESOURCE_LOGS.schemaUrl));
  inner.set(SCOPE_LOGS.scope, scoped.scope.fork());
  inner.set(SCOPE_LOGS.schemaUrl, scoped.get(SCOPE_LOGS.schemaUrl));
  group.children = [inner];
  return group.encode();
}

export class LogAggregator {
  /** An estimate of the memory that the aggregator holds. */
  bytes = 0;
  /** The scope groups of each partition. A partition's key is its request metadata, as JSON. */
  readonly partitions = new Map<string, Map<string, ScopeGroup>>();

  scopeGroupOf(partition: string, scoped: Message): ScopeGroup {
    const { resource, scope } = scoped;
    const key = fingerprint([resource.attributes, scope.get(SCOPE.name), scope.get(SCOPE.version), scope.attributes]);
    const scopeGroups = this.partitions.get(partition) ?? new Map<string, ScopeGroup>();
    const known = scopeGroups.get(key);
    if (known) return known;
    const scopeGroup = { envelope: envelopeOf(scoped), records: new Map() };
    this.partitions.set(partition, scopeGroups.set(key, scopeGroup));
    this.bytes += partition.length + key.length + scopeGroup.envelope.length + OVERHEAD_BYTES;
    return scopeGroup;
  }

  count({ records }: ScopeGroup, key: string, log: Message, nowMs: number): void {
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

  /** Encodes the counted records as requests. `stamp` adds the count and the times to each record. */
  *requests(stamp: (log: Message, counted: CountedRecord) => void): Generator<[Buffer, number, Metadata]> {
    for (const [partition, scopeGroups] of this.partitions) {
      const metadata: Metadata = Object.assign(Object.create(null), JSON.parse(partition));
      for (const { envelope, records } of scopeGroups.values()) {
        const all = [...records.values()];
        for (let from = 0; from < all.length; from += RECORDS_PER_BATCH) {
          const logs = all.slice(from, from + RECORDS_PER_BATCH).map((counted) => {
            const log = new Message(MESSAGES.LogRecord, undefined, counted.bytes);
            stamp(log, counted);
            return log;
          });
          const request = new Message(REQUEST_TYPE.logs);
          request.children = [new Message(MESSAGES.ResourceLogs, undefined, envelope)];
          request.children[0].children[0].children = logs;
          yield [request.encode(), logs.length, metadata];
        }
      }
    }
  }
}
