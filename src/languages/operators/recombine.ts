// The `recombine` operator, which joins consecutive entries. It defers the acknowledgement of every entry that it
// holds, so that a file's offset or a sender's chunk is not confirmed before the joined record is stored.

import type { Clock } from '../../base/clock.ts';
import type { AckHandle, AllowAnswer } from '../../otlp/ack-handle.ts';
import type { Batch } from '../../otlp/batch.ts';
import type { ConfigOf } from './config.ts';
import type { Entry } from './entry.ts';
import { conditionOf } from './expressions.ts';
import { Field } from './field.ts';

const MAX_JOINED_BYTES = 16 * 1024 * 1024;
/**
 * How many bytes of one connection's batches the unfinished records may hold. This is less than the connection's window
 * of unstored bytes: at that window reading stops, and the records could never be finished. Files are read without such
 * a window, so their limit is higher.
 */
const MAX_KEPT_BYTES = 3 * 1024 * 1024;
const MAX_KEPT_BYTES_OF_FILES = 256 * 1024 * 1024;
const FILE_NAME = new Field('attributes', ['log.file.name']);

/** Identifies a batch's stream. A stream's acknowledgements share one `order`; any other has itself as `order`. */
const streamOf = ({ ack }: Batch): unknown => (ack.order === ack ? undefined : ack.order);

export type RecombineSettings = Omit<ConfigOf<'recombine'>, 'type' | 'output' | 'on_error'>;

/** An input batch whose sender is not answered until its records are stored. Its bytes stay valid until then. */
export interface DeferredInput {
  readonly ack: AckHandle;
  readonly allowAnswer: AllowAnswer;
}

export const deferred = ({ ack }: Batch): DeferredInput => ({ ack, allowAnswer: ack.deferAnswer() });

/** Receives a joined record. The callee must call `allowAnswer` on each input once the record is stored. */
type Emit = (entry: Entry, inputs: Iterable<DeferredInput>) => void;

interface Group {
  base: Entry;
  text: string;
  bytes: number;
  entries: number;
  hasMatched: boolean;
  readonly dueAt: number;
  readonly inputs: Map<Batch, DeferredInput>;
}

/** Adds `change` to a key's total and returns the new total. A key whose total is 0 is deleted. */
function addTo<Key>(totals: Map<Key, number>, key: Key, change: number): number {
  const total = (totals.get(key) ?? 0) + change;
  if (total === 0) totals.delete(key);
  else totals.set(key, total);
  return total;
}

export class Recombiner {
  readonly #config: RecombineSettings;
  readonly #clock: Clock;
  readonly #emit: Emit;
  readonly #matches: (entry: Entry) => boolean;
  readonly #field: Field;
  readonly #source: Field;
  /** The unfinished record of each source, oldest first. */
  readonly #groups = new Map<unknown, Group>();
  /** How many groups hold each batch, and the total size of the held batches of each stream. */
  readonly #holderCounts = new Map<Batch, number>();
  readonly #keptBytes = new Map<unknown, number>();

  constructor(config: RecombineSettings, clock: Clock, emit: Emit) {
    this.#config = config;
    this.#clock = clock;
    this.#emit = emit;
    this.#matches = conditionOf(config.is_first_entry || (config.is_last_entry as string));
    this.#field = Field.parse(config.combine_field);
    this.#source = Field.parse(config.source_identifier);
  }

  /** The time at which the oldest unfinished record must be flushed, or Infinity if there is none. */
  get dueAt(): number {
    return this.#groups.values().next().value?.dueAt ?? Infinity;
  }

  /** Adds an entry to its source's record. If this throws, the entry has not been added. */
  add(entry: Entry): void {
    const config = this.#config;
    const matches = this.#matches(entry);
    const text = this.#field.text(entry);
    const source = this.#sourceOf(entry);
    if (matches && config.is_first_entry) this.#flush(source);
    const group = this.#groups.get(source) ?? this.#open(source, entry);
    const piece = group.text === '' ? text : config.combine_with + text;
    group.text += piece;
    group.bytes += Buffer.byteLength(piece);
    group.entries++;
    group.hasMatched ||= matches;
    if (config.overwrite_with === 'newest') group.base = entry;
    for (const input of entry.inputs) {
      if (group.inputs.has(input)) continue;
      group.inputs.set(input, deferred(input));
      this.#countHolders(input, 1);
    }
    const isFull =
      group.bytes > (config.max_log_size || MAX_JOINED_BYTES) ||
      group.entries === config.max_batch_size ||
      (group.entries === config.max_unmatched_batch_size && !group.hasMatched);
    if (isFull || (matches && !config.is_first_entry)) this.#flush(source);
  }

  flushDue(now: number): void {
    for (const [source, { dueAt }] of this.#groups) {
      if (dueAt > now) return;
      this.#flush(source);
    }
  }

  /** Flushes the oldest records of the batch's stream until the stream's held bytes are within the limit. */
  makeRoomAfter(batch: Batch): void {
    const stream = streamOf(batch);
    const limit = batch.ack.onPartlyStored ? MAX_KEPT_BYTES_OF_FILES : MAX_KEPT_BYTES;
    for (const [source, { inputs }] of this.#groups) {
      if ((this.#keptBytes.get(stream) ?? 0) <= limit) return;
      const [first] = inputs.keys();
      if (first !== batch && streamOf(first) === stream) this.#flush(source);
    }
  }

  #countHolders(input: Batch, change: number): void {
    const holders = addTo(this.#holderCounts, input, change);
    if (holders === 0 || holders === change) addTo(this.#keptBytes, streamOf(input), change * input.bytes.length);
  }

  #sourceOf(entry: Entry): unknown {
    const named = this.#source.get(entry) ?? FILE_NAME.get(entry);
    return named && typeof named !== 'object' ? named : streamOf(entry.inputs[0]);
  }

  #open(source: unknown, base: Entry): Group {
    if (this.#groups.size >= this.#config.max_sources) this.#flush(this.#groups.keys().next().value);
    const dueAt = this.#clock.now() + this.#config.force_flush_period;
    const group: Group = { base, text: '', bytes: 0, entries: 0, hasMatched: false, dueAt, inputs: new Map() };
    this.#groups.set(source, group);
    return group;
  }

  #flush(source: unknown): void {
    const group = this.#groups.get(source);
    if (!group) return;
    this.#groups.delete(source);
    if (group.entries > 1) this.#field.set(group.base, group.text);
    group.base.inputs = [...group.inputs.keys()];
    for (const input of group.inputs.keys()) this.#countHolders(input, -1);
    this.#emit(group.base, group.inputs.values());
  }
}
