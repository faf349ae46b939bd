// The `recombine` operator, which joins consecutive entries. It defers the acknowledgement of every entry that it
// holds, so that a file's offset or a sender's chunk is not confirmed before the joined record is stored.

import type { Clock } from '../../base/clock.ts';
import type { AckHandle, AllowAnswer } from '../../otlp/ack-handle.ts';
import type { ConfigOf } from './config.ts';
import { type Entry, type Input, streamOf } from './entry.ts';
import { conditionOf } from './expressions.ts';
import { Field } from './field.ts';
import { addTo } from './totals.ts';

const MAX_JOINED_BYTES = 16 * 1024 * 1024;
/**
 * How many bytes of one connection's batches the unfinished records may hold. This is less than the connection's window
 * of unstored bytes: at that window reading stops, and the records could never be finished. Files are read without such
 * a window. Their limit is higher, and counts only the batches that stay in memory.
 */
const MAX_KEPT_BYTES = 3 * 1024 * 1024;
const MAX_KEPT_BYTES_OF_FILES = 16 * 1024 * 1024;
/** The memory for all unfinished records together, unless `max_log_size` asks for more. */
const MAX_HELD_BYTES = 20 * 1024 * 1024;
/** The memory of one more piece of a joined string, without its text. */
const PIECE_BYTES = 32;
const FILE_NAME = new Field('attributes', ['log.file.name']);

export type RecombineSettings = Omit<ConfigOf<'recombine'>, 'type' | 'output' | 'on_error'>;

/** An input batch whose sender is not answered until its records are stored. */
export interface DeferredInput {
  readonly ack: AckHandle;
  readonly allowAnswer: AllowAnswer;
}

export const deferred = ({ ack }: Input): DeferredInput => ({ ack, allowAnswer: ack.deferAnswer() });

/** Receives a joined record. The callee must call `allowAnswer` on each input once the record is stored. */
type Emit = (entry: Entry, inputs: Iterable<DeferredInput>) => void;

interface Group {
  base: Entry;
  text: string;
  bytes: number;
  entries: number;
  /** The memory that the record takes. */
  heldBytes: number;
  /** Whether `base` was copied out of its batch. */
  isDetached: boolean;
  hasMatched: boolean;
  readonly dueAt: number;
  readonly inputs: Map<Input, DeferredInput>;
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
  readonly #holderCounts = new Map<Input, number>();
  readonly #keptBytes = new Map<unknown, number>();
  #heldBytes = 0;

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
    const bytes = Buffer.byteLength(piece);
    group.bytes += bytes;
    // A piece that was cut from a longer line keeps that whole line in memory.
    this.#hold(group, Math.max(bytes, entry.size) + PIECE_BYTES);
    group.entries++;
    group.hasMatched ||= matches;
    if (config.overwrite_with === 'newest') {
      group.base = entry;
      group.isDetached = false;
    }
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
    this.#limitMemory();
  }

  flushDue(now: number): void {
    for (const [source, { dueAt }] of this.#groups) {
      if (dueAt > now) return;
      this.#flush(source);
    }
  }

  /**
   * Call it after a run of entries from `input`. It flushes the oldest records of the input's stream until the stream's
   * held batches are within the limit, and copies the records that stay out of their batch.
   */
  endRun(input: Input): void {
    const stream = streamOf(input.ack);
    const limit = input.ack.onPartlyStored ? MAX_KEPT_BYTES_OF_FILES : MAX_KEPT_BYTES;
    for (const [source, { inputs }] of this.#groups) {
      if ((this.#keptBytes.get(stream) ?? 0) <= limit) break;
      const [first] = inputs.keys();
      if (first !== input && streamOf(first.ack) === stream) this.#flush(source);
    }
    for (const group of this.#groups.values()) {
      if (group.isDetached) continue;
      group.isDetached = true;
      this.#hold(group, group.base.detach());
    }
    this.#limitMemory();
  }

  #hold(group: Group, bytes: number): void {
    group.heldBytes += bytes;
    this.#heldBytes += bytes;
  }

  /** The largest records are flushed first, so that one source does not get the records of the others cut short. */
  #limitMemory(): void {
    while (this.#heldBytes > Math.max(MAX_HELD_BYTES, 2 * this.#config.max_log_size)) {
      const [largest] = [...this.#groups].reduce((a, b) => (b[1].heldBytes > a[1].heldBytes ? b : a));
      this.#flush(largest);
    }
  }

  #countHolders(input: Input, change: number): void {
    const holders = addTo(this.#holderCounts, input, change);
    const size = input.isOwned || !input.ack.onPartlyStored ? input.size : 0;
    if (holders === 0 || holders === change) addTo(this.#keptBytes, streamOf(input.ack), change * size);
  }

  #sourceOf(entry: Entry): unknown {
    const named = this.#source.get(entry) ?? FILE_NAME.get(entry);
    return named && typeof named !== 'object' ? named : streamOf(entry.inputs[0].ack);
  }

  #open(source: unknown, base: Entry): Group {
    if (this.#groups.size >= this.#config.max_sources) this.#flush(this.#groups.keys().next().value);
    const dueAt = this.#clock.now() + this.#config.force_flush_period;
    const group: Group = {
      base,
      text: '',
      bytes: 0,
      entries: 0,
      heldBytes: 0,
      isDetached: false,
      hasMatched: false,
      dueAt,
      inputs: new Map(),
    };
    this.#groups.set(source, group);
    return group;
  }

  #flush(source: unknown): void {
    const group = this.#groups.get(source);
    if (!group) return;
    this.#groups.delete(source);
    this.#heldBytes -= group.heldBytes;
    group.base.size = group.heldBytes;
    if (group.entries > 1) this.#field.set(group.base, group.text);
    group.base.inputs = [...group.inputs.keys()];
    for (const input of group.inputs.keys()) this.#countHolders(input, -1);
    this.#emit(group.base, group.inputs.values());
  }
}
