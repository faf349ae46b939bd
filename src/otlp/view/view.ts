// A view lets a processor read and change a batch, and decodes only the fields that the processor asks for.

import { type Batch, derive } from '../batch.ts';
import { readAfterFree } from '../buffer-check.ts';
import { isFreed } from '../lease.ts';
import { MESSAGES, REQUEST_TYPE } from '../schema.ts';
import { Allowance, OverAllowance, unspent, viewLimits } from './allowance.ts';
import { fieldNamed, SPAN } from './fields.ts';
import { Message } from './message.ts';

type Visit = (message: Message) => void;

/** The levels of a request. A `record` is a log record, span or metric; an `item` a log record, span or data point. */
export type Level = 'resource' | 'scope' | 'record' | 'item' | 'event' | 'exemplar';

/** One record of a larger batch can take so long that the clock is read after each. */
const LARGE_BYTES = 2 * 1024 * 1024;

function eachExemplar(point: Message, visit: Visit): void {
  const field = fieldNamed(point.type, 'exemplars');
  if (field) for (const exemplar of point.list(field)) visit(exemplar);
}

function eachIn(group: Message, level: Level, visit: Visit): void {
  if (level === 'resource') visit(group.resource);
  else if (level === 'exemplar') eachIn(group, 'item', (point) => eachExemplar(point, visit));
  else {
    const isPoints = level === 'item' && group.type === MESSAGES.ResourceMetrics;
    for (const scoped of group.children) {
      if (level === 'scope') visit(scoped.scope);
      else if (isPoints) for (const metric of scoped.children) for (const point of metric.children) visit(point);
      else if (level !== 'event') for (const record of scoped.children) visit(record);
      else for (const span of scoped.children) for (const event of span.list(SPAN.events)) visit(event);
    }
  }
}

/**
 * A batch that can be read and changed. The batch's own bytes are never written to. See keep.ts for how long it lasts.
 */
export class View {
  readonly batch: Batch;
  /** The request. Its children are the resource groups, and theirs the scope groups. */
  readonly root: Message;
  readonly allowance: Allowance;
  /** Measures what a processor keeps for the whole view outside of it, such as a cache. */
  heldElsewhere: (() => number) | undefined = undefined;

  constructor(batch: Batch) {
    if (isFreed(batch.bytes)) readAfterFree();
    this.batch = batch;
    this.root = new Message(REQUEST_TYPE[batch.signal], undefined, batch.bytes);
    this.allowance = new Allowance(this, batch.bytes.length > LARGE_BYTES ? 1 : 8);
  }

  get heldBytes(): number {
    return this.root.heldBytes + (this.heldElsewhere?.() ?? 0);
  }

  /**
   * Runs `action` within the view's allowance. Past that, a request is refused. A stream's sender cannot be told, so
   * its records are left out and counted: only the one at fault if `each` was visiting it, or else all of the view.
   */
  work<T>(action: (view: View) => T): T | undefined {
    const { allowance } = this;
    const outer = allowance.enter();
    try {
      const result = action(this);
      if (!this.#isStream) allowance.throwIfOver();
      return result;
    } catch (error) {
      if (!this.#isStream || !(error instanceof OverAllowance)) throw error;
      unspent(() => {
        viewLimits.dropped(this.batch.signal, this.items, error.message);
        this.root.children = [];
      });
      return undefined;
    } finally {
      allowance.leave(outer);
    }
  }

  /** Log records, spans or data points that are left. */
  get items(): number {
    return this.root.isUnread ? this.batch.items : this.root.items;
  }

  /**
   * Visits what is left at a level, in all resource groups or in some. To drop a whole resource or scope, drop its
   * `parent`.
   */
  each(level: Level, visit: Visit, groups = this.root.children): void {
    const { allowance } = this;
    const guarded: Visit = this.#isStream
      ? (message) => this.#visitOrLeaveOut(message, visit)
      : (message) => {
          allowance.beginRecord();
          visit(message);
        };
    for (const group of groups) eachIn(group, level, guarded);
  }

  /** Encodes the view. If nothing was changed, it returns the original batch, with its gzip fragment. */
  toBatch(): Batch {
    return this.#encode(this.root);
  }

  /**
   * Returns a batch with only these groups, records or points. They must all be of one level, and in their original
   * order.
   */
  part(messages: readonly Message[]): Batch {
    let level = messages;
    while (level[0].parent) {
      const byParent = new Map<Message, Message[]>();
      for (const message of level) {
        const parent = message.parent as Message;
        if (!byParent.get(parent)?.push(message)) byParent.set(parent, [message]);
      }
      level = Array.from(byParent, ([parent, children]) => parent.withOnly(children));
    }
    return this.#encode(level[0]);
  }

  get #isStream(): boolean {
    return this.batch.ack?.pressure === 'wait';
  }

  #encode(root: Message): Batch {
    const { batch } = this;
    if (!root.changed) return batch;
    const bytes = root.encode(batch.ack);
    (batch.slice ?? batch.ack).own(bytes);
    return derive(batch, bytes, root.items);
  }

  #visitOrLeaveOut(message: Message, visit: Visit): void {
    const { allowance } = this;
    try {
      allowance.beginRecord();
      visit(message);
      allowance.endRecord();
    } catch (error) {
      if (!(error instanceof OverAllowance)) throw error;
      // A resource or scope goes with its group, and an event or exemplar with its item.
      const unit = message.type.isItem || message.type === MESSAGES.Metric ? message : (message.parent as Message);
      viewLimits.dropped(
        this.batch.signal,
        unspent(() => unit.items),
        error.message,
      );
      unit.discard();
      allowance.forgive();
    }
  }
}
