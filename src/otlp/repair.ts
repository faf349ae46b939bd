// The slow path for a request that failed validation. It keeps every record that it can, and says why it rejected the
// rest.
import { isValidUtf8, scalarError } from './check.ts';
import { MAX_DEPTH, ruleFor, STRING } from './rules.ts';
import { MESSAGES, type MessageType } from './schema.ts';
import { Cursor, LENGTH, WireError } from './wire.ts';
import { Writer } from './writer.ts';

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

const out = new Writer();

class Repair {
  items = 0;
  rejectedItems = 0;
  repairedStrings = 0;
  reason = '';

  message(type: MessageType, field: Cursor, depth: number): void {
    if (depth > MAX_DEPTH) throw new WireError(`messages are nested more than ${MAX_DEPTH} deep`);
    while (field.next()) {
      const declared = type.byNumber[field.tag >>> 3];
      const rule = ruleFor(type.index, field.tag) & 0xff;
      if (declared?.message && (field.tag & 7) === LENGTH) {
        const isRecord = declared.message.isItem || declared.message === MESSAGES.Metric;
        if (isRecord) this.#record(declared.message, field, depth);
        else this.#nested(declared.message, field, depth);
      } else if (rule === STRING && !isValidUtf8(field.bytes, field.from, field.to)) {
        out.stringField(field.tag >>> 3, field.text());
        this.repairedStrings++;
      } else {
        const fault = scalarError(rule, field);
        if (fault) throw new WireError(`${type.name}.${declared?.name} ${fault}`);
        out.raw(field.bytes, field.at, field.to);
      }
    }
  }

  #nested(type: MessageType, field: Cursor, depth: number): void {
    const mark = out.open(field.tag >>> 3);
    this.message(type, new Cursor().inside(field), depth + 1);
    out.close(mark);
  }

  /** Copies one record, or rejects it. Its length is intact, so damage inside it does not affect the next record. */
  #record(type: MessageType, field: Cursor, depth: number): void {
    const { items, rejectedItems, repairedStrings } = this;
    const at = out.at;
    try {
      this.#nested(type, field, depth);
      if (type.isItem) this.items++;
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      this.rejectedItems = rejectedItems + Math.max(1, this.items - items + this.rejectedItems - rejectedItems);
      this.items = items;
      this.repairedStrings = repairedStrings;
      this.reason ||= error.message;
      out.at = at;
      if (this.rejectedItems > MAX_REJECTED_ITEMS) {
        throw new WireError(`more than ${MAX_REJECTED_ITEMS} records are invalid; in the first, ${this.reason}`);
      }
    }
  }
}

/** Throws a WireError when the damage is outside any record. */
export function repair(root: MessageType, request: Buffer): Validated {
  const result = new Repair();
  out.reset();
  result.message(root, new Cursor().over(request), 1);
  return { ...result, bytes: out.take() };
}
