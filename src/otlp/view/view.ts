// A view lets a processor read and change a batch, and decodes only the fields that the processor asks for.

import { type Batch, derive } from '../batch.ts';
import { readAfterFree } from '../buffer-check.ts';
import { isFreed } from '../lease.ts';
import { MESSAGES, REQUEST_TYPE } from '../schema.ts';
import { fieldNamed, SPAN } from './fields.ts';
import { Message } from './message.ts';

type Visit = (message: Message) => void;

/** The levels of a request. A `record` is a log record, span or metric; an `item` a log record, span or data point. */
export type Level = 'resource' | 'scope' | 'record' | 'item' | 'event' | 'exemplar';

function eachExemplar(point: Message, visit: Visit): void {
  const field = fieldNamed(point.type, 'exemplars');
  if (field) for (const exemplar of point.list(field)) visit(exemplar);
}

/** `View.each`, within one resource group. */
export function eachIn(group: Message, level: Level, visit: Visit): void {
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

function itemsIn(root: Message): number {
  let count = 0;
  for (const { children: scopes } of root.children) {
    for (const { children: records } of scopes) {
      if (root.type !== MESSAGES.MetricsRequest) count += records.length;
      else for (const metric of records) count += metric.children.length;
    }
  }
  return count;
}

/**
 * A batch that can be read and changed. The batch's own bytes are never written to. See keep.ts for how long it lasts.
 */
export class View {
  readonly batch: Batch;
  /** The request. Its children are the resource groups, and theirs the scope groups. */
  readonly root: Message;

  constructor(batch: Batch) {
    if (isFreed(batch.bytes)) readAfterFree();
    this.batch = batch;
    this.root = new Message(REQUEST_TYPE[batch.signal], undefined, batch.bytes);
  }

  /** Log records, spans or data points that are left. */
  get items(): number {
    return this.root.isUnread ? this.batch.items : itemsIn(this.root);
  }

  /** Visits what is left at a level. To drop a whole resource or scope, drop its `parent`. */
  each(level: Level, visit: Visit): void {
    for (const group of this.root.children) eachIn(group, level, visit);
  }

  /** Encodes the view. If nothing was changed, it returns the original batch, with its gzip fragment. */
  toBatch(): Batch {
    return this.root.changed ? derive(this.batch, this.root.encode(), this.items) : this.batch;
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
    const [root] = level;
    if (!root.changed) return this.batch;
    const bytes = root.encode();
    this.batch.ack.own(bytes);
    return derive(this.batch, bytes, itemsIn(root));
  }
}
