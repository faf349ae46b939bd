import { isEnabled } from '../../base/feature-gates/gates.ts';
import type { MetricLevel } from '../../base/telemetry/catalogue.ts';
import type { Counter, Histogram } from '../../base/telemetry/metrics.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import { Code } from '../../otlp/refusal.ts';
import { SIGNAL_FACTS, type Signal } from '../../otlp/signal.ts';
import { ackOf } from '../delivery/ack.ts';
import { type Load, pass } from './edges.ts';
import { Meter } from './meter.ts';
import type { TapPoint } from './taps.ts';

/** Where a receiver's batches of one signal go. */
export interface Way {
  readonly consumer: Consumer;
  readonly tap: TapPoint;
  readonly level: MetricLevel;
}

type Ending = 'success' | 'refused' | 'failure';

interface Counts {
  readonly level: MetricLevel;
  readonly meter: Meter;
  readonly items: Readonly<Record<Ending, Counter>>;
}

/** A receiver's way into its pipelines. Items are counted here, so that no receiver can forget. */
export class ReceiverOutput implements Consumer {
  readonly #context: Context;
  readonly #labels: { readonly receiver: string; readonly transport: string };
  readonly #ways: ReadonlyMap<Signal, Way>;
  readonly #load: Load;
  readonly #counts = new Map<Signal, Counts>();
  readonly #ackDuration: Histogram;
  /** With the gate `receiverhelper.newReceiverMetrics`. */
  readonly #requests: Readonly<Record<Ending, Counter>> | undefined;

  /** A reload changes `ways` in place. */
  constructor(context: Context, transport: string, ways: ReadonlyMap<Signal, Way>, load: Load) {
    this.#context = context;
    this.#labels = { receiver: context.id, transport };
    this.#ways = ways;
    this.#load = load;
    this.#ackDuration = context.metrics.histogram('sluice_ack_duration_seconds', this.#labels);
    const requests = (outcome: Ending) =>
      context.metrics.counter('otelcol_receiver_requests', { ...this.#labels, outcome });
    if (isEnabled('receiverhelper.newReceiverMetrics'))
      this.#requests = { success: requests('success'), refused: requests('refused'), failure: requests('failure') };
    // Series that start at zero let a rate see the first refusal.
    for (const [signal, { level }] of ways) this.#countsOf(signal, level);
  }

  consume(batch: Batch): void {
    const { items, signal } = batch;
    const ack = ackOf(batch);
    const way = this.#ways.get(signal);
    if (!way) {
      ack.fail({ code: Code.UNIMPLEMENTED, message: `receiver ${this.#context.id} has no ${signal} pipeline` });
      return;
    }
    if (items === 0) return;
    const counts = this.#countsOf(signal, way.level);
    const size = batch.bytes.length;
    // What waits for room is bounded by its stream's window, and must not turn other pipelines' requests away.
    const load = ack.pressure === 'wait' ? 0 : size;
    const startedAt = way.level === 'none' ? 0 : performance.now();
    this.#load.bytes += load;
    counts.meter.count(ack, items, size);
    ack.onSettled((refusal) => {
      const isOwnFault = this.#requests && (refusal?.code === Code.CANCELLED || ack.refusedBy === undefined);
      const ending = !refusal ? 'success' : isOwnFault ? 'failure' : 'refused';
      this.#load.bytes -= load;
      counts.items[ending].value += items;
      if (this.#requests) this.#requests[ending].value++;
      if (startedAt > 0) this.#ackDuration.observe((performance.now() - startedAt) / 1000);
    });
    if (way.tap.isDue) way.tap.sample(signal, () => batch);
    pass(way.consumer, batch, this.#context.log);
  }

  #countsOf(signal: Signal, level: MetricLevel): Counts {
    const known = this.#counts.get(signal);
    if (known?.level === level) return known;
    const context = this.#context;
    const items = (what: string) =>
      context.metrics.counter(`otelcol_receiver_${what}_${SIGNAL_FACTS[signal].items}`, this.#labels);
    const counts = {
      level,
      meter: new Meter({ context, kind: 'receiver', side: 'produced', signal, level }),
      items: { success: items('accepted'), refused: items('refused'), failure: items('failed') },
    };
    this.#counts.set(signal, counts);
    return counts;
  }
}
