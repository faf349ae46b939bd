// Lets a chain of processors share one view of a batch. A fan-out has no `consumeView`, so the view is encoded once
// before it, and each branch makes its own view of the shared bytes.
import type { Consumer } from '../batch.ts';
import { refusalOf } from '../refusal.ts';
import { View } from './view.ts';

export interface ViewConsumer extends Consumer {
  /** Takes over the view. The caller must not use it afterwards. */
  consumeView?(view: View): void;
}

/** Passes a view to the next consumer, unless all of its records were dropped. */
export function forward(view: View, next: ViewConsumer): void {
  if (view.root.children.length === 0) return;
  if (next.consumeView) next.consumeView(view);
  else next.consume(view.part(view.root.children));
}

/**
 * A processor that changes each view in place. What `edit` throws refuses the batch. If it returns a promise, the
 * batch goes on when that settles, and later batches wait their turn.
 */
export function viewProcessor(next: Consumer, edit: (view: View) => Promise<void> | void): Required<ViewConsumer> {
  // Not a SerialQueue: edits overlap, and a batch must go on within the call while none is waiting.
  let last: Promise<void> | undefined;
  const consumeView = (view: View): void => {
    const editing = edit(view);
    if (editing instanceof Promise || last) forwardLater(view, editing);
    else forward(view, next);
  };
  const forwardLater = (view: View, editing: unknown): void => {
    const { ack } = view.batch;
    const admit = ack.deferAdmission();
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
  };
  return { consume: (batch) => consumeView(new View(batch)), consumeView };
}
