// The slow path for a request that failed validation. It keeps every record that it can, and says why it rejected the
// rest.
import { ANY_ROOM, BoundedWriter, type Room } from './build/bounded-writer.ts';
import { STEP_BYTES, type Steps } from './build/steps.ts';
import { isValidUtf8, scalarError } from './check.ts';
import { MAX_DEPTH, ruleFor, STRING } from './rules.ts';
import { MESSAGES, type MessageType } from './schema.ts';
import { Cursor, LENGTH, WireError } from './wire.ts';
import type { Writer } from './writer.ts';

export interface Validated {
  /** The request itself, if nothing had to change. */
  readonly bytes: Buffer;
  readonly items: number;
  readonly rejectedItems: number;
  /** Why the first of the rejected items was rejected. */
  readonly reason: string;
  /** Strings in which invalid UTF-8 became U+FFFD. */
  readonly repairedStrings: number;
}

/**
 * Each rejected item costs an exception. Without a limit, a request of many tiny bad records could block a shard for
 * long.
 */
const MAX_REJECTED_ITEMS = 50_000;
/** A longer string is repaired in pieces of this size, so that it never is in memory as one JavaScript string. */
const PIECE_BYTES = 32 * 1024;
/** A rejected item takes about as long as repairing this many bytes. */
const REJECTION_BYTES = 512;

const shared = new BoundedWriter();

const isRecord = (type: MessageType): boolean => type.isItem || type === MESSAGES.Metric;

/** The type of the current field, if it is a message. */
const messageAt = (type: MessageType, { tag }: Cursor): MessageType | undefined =>
  (tag & 7) === LENGTH ? type.byNumber[tag >>> 3]?.message : undefined;

function* piecesOf({ bytes, from, to }: Cursor): Generator<string> {
  const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
  for (let at = from; at < to; at += PIECE_BYTES) {
    const end = Math.min(at + PIECE_BYTES, to);
    yield decoder.decode(bytes.subarray(at, end), { stream: end < to });
  }
}

/** The state of a repair before a record, to go back to if the record is rejected. */
type Before = readonly [at: number, items: number, rejectedItems: number, repairedStrings: number];

class Repair {
  readonly #out: Writer;
  #items = 0;
  #rejectedItems = 0;
  #repairedStrings = 0;
  #reason = '';
  #pauseAt = STEP_BYTES;

  constructor(out: Writer) {
    this.#out = out;
  }

  take(): Validated {
    const counts = { items: this.#items, rejectedItems: this.#rejectedItems, repairedStrings: this.#repairedStrings };
    return { bytes: this.#out.take(), reason: this.#reason, ...counts };
  }

  message(type: MessageType, field: Cursor, depth: number): void {
    if (depth > MAX_DEPTH) throw new WireError(`messages are nested more than ${MAX_DEPTH} deep`);
    while (field.next()) this.#field(type, field, depth);
  }

  /** As `message`, but it pauses now and then, also inside the large messages that this one holds. */
  *messageInSteps(type: MessageType, field: Cursor, depth: number): Steps {
    while (field.next()) {
      const inner = field.to - field.from > PIECE_BYTES && depth < MAX_DEPTH ? messageAt(type, field) : undefined;
      if (inner) yield* this.#nestedInSteps(inner, field, depth);
      else this.#field(type, field, depth);
      const progress = field.to + this.#rejectedItems * REJECTION_BYTES;
      if (progress < this.#pauseAt) continue;
      this.#pauseAt = progress + STEP_BYTES;
      yield;
    }
  }

  *#nestedInSteps(type: MessageType, field: Cursor, depth: number): Steps {
    const before = this.#before();
    try {
      const mark = this.#out.open(field.tag >>> 3);
      yield* this.messageInSteps(type, new Cursor().inside(field), depth + 1);
      this.#close(type, mark);
    } catch (error) {
      if (!isRecord(type)) throw error;
      this.#reject(error, before);
    }
  }

  #field(type: MessageType, field: Cursor, depth: number): void {
    const inner = messageAt(type, field);
    const rule = ruleFor(type.index, field.tag) & 0xff;
    if (inner && isRecord(inner)) this.#record(inner, field, depth);
    else if (inner) this.#nested(inner, field, depth);
    else if (rule === STRING && !isValidUtf8(field.bytes, field.from, field.to)) this.#string(field);
    else {
      const fault = scalarError(rule, field);
      if (fault) throw new WireError(`${type.name}.${type.byNumber[field.tag >>> 3]?.name} ${fault}`);
      this.#out.raw(field.bytes, field.at, field.to);
    }
  }

  #string(field: Cursor): void {
    const out = this.#out;
    const mark = out.open(field.tag >>> 3);
    if (field.to - field.from <= PIECE_BYTES) out.text(field.text());
    else {
      // The string is measured first, so that one which grows too long is refused before it takes any memory.
      let size = 0;
      for (const piece of piecesOf(field)) size += Buffer.byteLength(piece);
      out.reserve(size);
      for (const piece of piecesOf(field)) out.at += out.bytes.write(piece, out.at);
    }
    out.close(mark);
    this.#repairedStrings++;
  }

  #nested(type: MessageType, field: Cursor, depth: number): void {
    const mark = this.#out.open(field.tag >>> 3);
    this.message(type, new Cursor().inside(field), depth + 1);
    this.#close(type, mark);
  }

  #close(type: MessageType, mark: number): void {
    this.#out.close(mark);
    if (type.isItem) this.#items++;
  }

  /** Copies one record, or rejects it. Its length is intact, so damage inside it does not affect the next record. */
  #record(type: MessageType, field: Cursor, depth: number): void {
    const before = this.#before();
    try {
      this.#nested(type, field, depth);
    } catch (error) {
      this.#reject(error, before);
    }
  }

  #before(): Before {
    return [this.#out.at, this.#items, this.#rejectedItems, this.#repairedStrings];
  }

  #reject(error: unknown, [at, items, rejectedItems, repairedStrings]: Before): void {
    if (!(error instanceof WireError)) throw error;
    this.#rejectedItems = rejectedItems + Math.max(1, this.#items - items + this.#rejectedItems - rejectedItems);
    this.#items = items;
    this.#repairedStrings = repairedStrings;
    this.#reason ||= error.message;
    this.#out.at = at;
    if (this.#rejectedItems > MAX_REJECTED_ITEMS)
      throw new WireError(`more than ${MAX_REJECTED_ITEMS} records are invalid; in the first, ${this.#reason}`);
  }
}

/** Throws a WireError when the damage is outside any record, and a RefusalError when the result outgrows `room`. */
export function repair(root: MessageType, request: Buffer, room: Room = ANY_ROOM): Validated {
  const state = new Repair(shared.start(room));
  try {
    state.message(root, new Cursor().over(request), 1);
    return state.take();
  } finally {
    shared.start(ANY_ROOM);
  }
}

/** `repair`, in steps. It charges all that it writes to `out`. */
export function* repairInSteps(root: MessageType, request: Buffer, out: BoundedWriter): Steps<Validated> {
  const state = new Repair(out);
  yield* state.messageInSteps(root, new Cursor().over(request), 1);
  out.chargeWritten();
  return state.take();
}
