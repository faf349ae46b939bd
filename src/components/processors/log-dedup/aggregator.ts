// The distinct records of one interval, with their counts.

import type { Metadata } from '../../../otlp/batch.ts';
import { MESSAGES, REQUEST_TYPE } from '../../../otlp/schema.ts';
import { fieldsOf, SCOPE } from '../../../otlp/view/fields.ts';
import { fingerprint } from '../../../otlp/view/fingerprint.ts';
import { Message } from '../../../otlp/view/message.ts';
import { Writer } from '../../../otlp/writer.ts';
import { EntryTable, NONE, type SpareChunks } from './entry-table.ts';

export interface CountedRecord {
  readonly firstMs: number;
  readonly lastMs: number;
  readonly count: number;
}

export type Stamp = (log: Message, counted: CountedRecord) => void;

/** The table has two kinds of entry. These say what the numbers of each are. */
const RECORD = { count: 0, firstMs: 1, lastMs: 2 };
/** A group is the records of one resource and scope. Its value is a ResourceLogs with one empty ScopeLogs. */
const GROUP = { firstRecord: 0, lastRecord: 1 };

const [RESOURCE_LOGS, SCOPE_LOGS] = ['ResourceLogs', 'ScopeLogs'].map(fieldsOf);
/** A partition's objects, apart from its key. V8's heap grows to about three times what is alive in it. */
const PARTITION_BYTES = 384;
const RECORDS_PER_BATCH = 1024;
/** Stamping a record makes an object for each of its attributes, so a batch is kept small. */
const BYTES_PER_BATCH = 256 * 1024;

const key = new Writer();

/** A record's key begins with its group's address, and a group's with NONE. */
function writeKey(group: number, text: string): void {
  key.reset();
  key.fixed32(group);
  key.text(text);
}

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
  /** Each partition's list of groups. A partition's key is its request metadata, as JSON. */
  readonly partitions = new Map<string, { readonly first: number; last: number }>();
  readonly #table: EntryTable;
  #partitionBytes = 0;

  constructor(spare: SpareChunks) {
    this.#table = new EntryTable(spare);
  }

  /** The memory that the aggregator holds. */
  get bytes(): number {
    return this.#table.bytes + this.#partitionBytes;
  }

  /** The address of the group for the records of this ScopeLogs. */
  groupOf(partition: string, scoped: Message): number {
    const table = this.#table;
    const { resource, scope } = scoped;
    const parts = [partition, resource.attributes, scope.get(SCOPE.name), scope.get(SCOPE.version), scope.attributes];
    writeKey(NONE, fingerprint(parts));
    const known = table.find(key.bytes, key.at);
    if (known !== NONE) return known;
    const group = table.add(key.bytes, key.at, envelopeOf(scoped));
    const groups = this.partitions.get(partition);
    if (groups) {
      table.setLink(groups.last, group);
      groups.last = group;
    } else {
      this.partitions.set(partition, { first: group, last: group });
      this.#partitionBytes += PARTITION_BYTES + 3 * partition.length;
    }
    return group;
  }

  count(group: number, identity: string, log: Message, nowMs: number): void {
    const table = this.#table;
    writeKey(group, identity);
    let record = table.find(key.bytes, key.at);
    if (record === NONE) {
      record = table.add(key.bytes, key.at, log.encode());
      table.setNumber(record, RECORD.firstMs, nowMs);
      const last = table.number(group, GROUP.lastRecord);
      if (last === NONE) table.setNumber(group, GROUP.firstRecord, record);
      else table.setLink(last, record);
      table.setNumber(group, GROUP.lastRecord, record);
    }
    table.setNumber(record, RECORD.count, table.number(record, RECORD.count) + 1);
    table.setNumber(record, RECORD.lastMs, nowMs);
  }

  /**
   * Encodes the counted records as requests, each only when it is asked for, and gives up their memory as it goes.
   * `stamp` adds the count and the times to each record.
   */
  *requests(stamp: Stamp): Generator<[Buffer, number, Metadata], void> {
    const table = this.#table;
    for (const [partition, { first }] of this.partitions) {
      const metadata: Metadata = Object.assign(Object.create(null), JSON.parse(partition));
      for (let group = first, next = NONE; group !== NONE; group = next) {
        while (table.number(group, GROUP.firstRecord) !== NONE) yield [...this.#takeRecords(group, stamp), metadata];
        next = table.linkOf(group);
        table.remove(group);
      }
    }
  }

  /** Removes the group's first records, and returns them as a request. */
  #takeRecords(group: number, stamp: Stamp): [bytes: Buffer, items: number] {
    const table = this.#table;
    const taken: number[] = [];
    const logs: Message[] = [];
    let record = table.number(group, GROUP.firstRecord);
    for (let size = 0; record !== NONE && logs.length < RECORDS_PER_BATCH && size < BYTES_PER_BATCH; ) {
      const bytes = table.valueAt(record);
      const log = new Message(MESSAGES.LogRecord, undefined, bytes);
      const [count, firstMs, lastMs] = [RECORD.count, RECORD.firstMs, RECORD.lastMs].map((at) =>
        table.number(record, at),
      );
      stamp(log, { count, firstMs, lastMs });
      logs.push(log);
      taken.push(record);
      size += bytes.length;
      record = table.linkOf(record);
    }
    table.setNumber(group, GROUP.firstRecord, record);
    const request = new Message(REQUEST_TYPE.logs);
    request.children = [new Message(MESSAGES.ResourceLogs, undefined, table.valueAt(group))];
    request.children[0].children[0].children = logs;
    const bytes = request.encode();
    for (const each of taken) table.remove(each);
    return [bytes, logs.length];
  }
}
