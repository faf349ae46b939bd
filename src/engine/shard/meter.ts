// Counts what crosses the graph's edges, so that no component can forget to. All work here is per batch.

import type { MetricLevel } from '../../base/telemetry/catalogue.ts';
import type { Counter, Labels } from '../../base/telemetry/metrics.ts';
import type { Kind } from '../../contract/kind.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Batch } from '../../otlp/batch.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { ViewConsumer } from '../../otlp/view/processor.ts';
import type { Ack } from '../delivery/ack.ts';
import { ackOf } from '../delivery/ack.ts';
import type { TapPoint } from './taps.ts';

/** The input or the output of a component. */
export interface Side {
  readonly context: Context;
  readonly kind: Kind;
  readonly side: 'consumed' | 'produced';
  readonly signal: Signal;
  /** A processor's pipeline, or the one that a connector feeds. */
  readonly pipeline?: string;
  readonly level: MetricLevel;
}

interface Tally {
  readonly items: Counter;
  readonly size: Counter;
}

/**
 * Processors share one view, which is encoded only after the last of them. So their data has no size unless `level`
 * asks for it.
 */
const hasSize = ({ kind, level }: Side): boolean => kind === 'receiver' || kind === 'exporter' || level === 'detailed';

function tallyOf(side: Side, outcome: string): Tally {
  const { context, kind, signal, pipeline } = side;
  const labels: Labels = {
    'otelcol.component.kind': kind,
    'otelcol.component.id': context.id,
    'otelcol.signal': signal,
    ...(pipeline && { 'otelcol.pipeline.id': pipeline }),
    'otelcol.component.outcome': outcome,
  };
  const counter = (what: string) => context.metrics.counter(`otelcol.${kind}.${side.side}.${what}`, labels);
  return { items: counter('items'), size: hasSize(side) ? counter('size') : { value: 0 } };
}

/**
 * Counts each batch when its acknowledgement settles. A refusal is a `failure` for the component that caused it. It is
 * `refused` for every other component that had the request, since a request is stored everywhere or nowhere.
 */
export class Meter {
  readonly #success: Tally | undefined;
  readonly #refused: Tally | undefined;
  readonly #failure: Tally | undefined;

  constructor(side: Side) {
    if (side.level === 'none') return;
    this.#success = tallyOf(side, 'success');
    this.#refused = tallyOf(side, 'refused');
    if (side.side === 'consumed') this.#failure = tallyOf(side, 'failure');
  }

  /** `self` is what `ack.refusedBy` is when this component is to blame. */
  count(ack: Ack, items: number, size: number, self?: unknown): void {
    if (!this.#success) return;
    ack.onSettled((refusal) => this.#add(refusal, ack.refusedBy === self, items, size));
  }

  #add(refusal: Refusal | undefined, isToBlame: boolean, items: number, size: number): void {
    const tally = (!refusal ? this.#success : (isToBlame && this.#failure) || this.#refused) as Tally;
    tally.items.value += items;
    tally.size.value += size;
  }
}

/** Wraps the input or the output of a processor or connector in counting, and in a tap if one is given. */
export function metered(next: ViewConsumer, side: Side, tap?: TapPoint): ViewConsumer {
  const { context, kind, signal } = side;
  const isInput = side.side === 'consumed';
  const meter = new Meter(side);
  const name = `otelcol_processor_${isInput ? 'incoming' : 'outgoing'}_items`;
  const classic =
    kind === 'processor'
      ? context.metrics.counter(name, { processor: context.id, 'otel.signal': signal })
      : { value: 0 };
  const count = (batch: Batch, items: number, size: number): void => {
    const ack = ackOf(batch);
    classic.value += items;
    ack.handledBy(isInput ? meter : undefined);
    meter.count(ack, items, size, meter);
  };
  const consume: ViewConsumer['consume'] = (batch) => {
    count(batch, batch.items, batch.bytes.length);
    if (tap?.isDue && batch.items > 0) tap.sample(batch.signal, () => batch);
    next.consume(batch);
  };
  if (!next.consumeView || hasSize(side)) return { consume };
  return {
    consume,
    consumeView(view) {
      count(view.batch, view.items, 0);
      if (tap?.isDue && view.items > 0) {
        // Only bytes can be sampled, so this one view is written out early.
        next.consume(tap.sample(signal, () => view.toBatch()));
      } else next.consumeView?.(view);
    },
  };
}
