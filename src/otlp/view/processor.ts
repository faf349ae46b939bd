// Lets a chain of processors share one view of a batch. A fan-out has no `consumeView`, so the view is encoded once
// before it, and each branch makes its own view of the shared bytes.
import type { Consumer } from '../batch.ts';
import { refusalOf } from '../refusal.ts';
import type { Unit } from '../slices.ts';
import { View } from './view.ts';

export interface ViewConsumer extends Consumer {
  /** Takes over the view. The caller must not use it afterwards. */
  consumeView?(view: View): void;
  /** A consumer of views gets a large batch in slices. No slice ends within one of these. Default: 'item'. */
  readonly unit?: Unit;
}

/** A consumer that reads each batch as a view, within the view's allowance, and passes on what it chooses to. */
export function viewReader(read: (view: View) => void, unit: Unit = 'item'): Required<ViewConsumer> {
  const consumeView = (view: View): void => view.work(read);
  return { consume: (batch) => consumeView(new View(batch)), consumeView, unit };
}

/** Passes a view to the next consumer, unless all of its records were dropped. */
export function forward(view: View, next: ViewConsumer): void {
  if (view.root.children.length === 0) return;
  if (next.consumeView) next.consumeView(view);
  else next.consume(view.part(view.root.children));
}

/**
 * A processor that changes each view in place. What `edit` throws refuses the batch. If it returns a promise, the
 * batch goes on when that settles, and later batches wait their turn. Work on the view after waiting must be done
 * within `view.work`.
 */
export function viewProcessor(
  next: Consumer,
  edit: (view: View) => Promise<void> | void,
  unit: Unit = 'item',
): Required<ViewConsumer> {
  // Not a SerialQueue: edits overlap, and a batch must go on within the call while none is waiting.
  let last: Promise<void> | undefined;
  const consumeView = (view: View): void => {
    const editing = view.work(edit);
    if (editing instanceof Promise || last) forwardLater(view, editing);
    else forward(view, next);
  };
  const forwardLater = (view: View, editing: unknown): void => {
    const { ack, slice } = view.batch;
    const admit = (slice ?? ack).deferAdmission();
    const turn: Promise<void> = Promise.allSettled([editing, last])
      .then(([edited]) => {
        if (edited.status === 'rejected') throw edited.reason;
        forward(view, next);
      })
      .catch((error) => ack.fail(refusalOf(error)))
      .then(() => {
        if (last === turn) last = undefined;
        admit();
      });
    last = turn;
    // Many views may wait at once, so their objects count as memory of their requests.
    if (slice) slice.run.chargePeak(view.heldBytes);
    else ack.charge(view.heldBytes);
  };
  return { consume: (batch) => consumeView(new View(batch)), consumeView, unit };
}
