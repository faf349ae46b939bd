// Passes a receiver's batches to its pipelines. It also counts the items, so that no receiver can forget to.
import { isEnabled } from '../../base/feature-gates/gates.ts';
import type { MetricLevel } from '../../base/telemetry/catalogue.ts';
import type { Counter, Histogram } from '../../base/telemetry/metrics.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import { Code } from '../../otlp/refusal.ts';
import { SIGNAL_FACTS, type Signal } from '../../otlp/signal.ts';
import { ackOf } from '../delivery/ack.ts';
import { pass } from './edges.ts';
import { Meter } from './meter.ts';
import type { TapPoint } from './taps.ts';

/** Where a receiver's batches of one signal go. */
export interface PipelineInput {
  readonly consumer: Consumer;
  readonly tap: TapPoint;
  readonly level: MetricLevel;
}

type Result = 'success' | 'refused' | 'failure';

interface Counts {
  readonly level: MetricLevel;
  readonly meter: Meter;
  readonly items: Readonly<Record<Result, Counter>>;
}

export class ReceiverOutput implements Consumer {
  readonly #context: Context;
  readonly #labels: { readonly receiver: string; readonly transport: string };
  readonly #inputs: ReadonlyMap<Signal, PipelineInput>;
  readonly #counts = new Map<Signal, Counts>();
  readonly #ackDuration: Histogram;
  /** Set only with the feature gate `receiverhelper.newReceiverMetrics`. */
  readonly #requests: Readonly<Record<Result, Counter>> | undefined;

  /** A reload changes `inputs` in place. */
  constructor(context: Context, transport: string, inputs: ReadonlyMap<Signal, PipelineInput>) {
    this.#context = context;
    this.#labels = { receiver: context.id, transport };
    this.#inputs = inputs;
    this.#ackDuration = context.metrics.histogram('sluice_ack_duration_seconds', this.#labels);
    const requests = (outcome: Result) =>
      context.metrics.counter('otelcol_receiver_requests', { ...this.#labels, outcome });
    if (isEnabled('receiverhelper.newReceiverMetrics'))
      this.#requests = { success: requests('success'), refused: requests('refused'), failure: requests('failure') };
    // The counters are made at zero, so that a rate over them shows the first refusal.
    for (const [signal, { level }] of inputs) this.#countsOf(signal, level);
  }

  consume(batch: Batch): void {
    const { items, signal } = batch;
    const ack = ackOf(batch);
    const input = this.#inputs.get(signal);
    if (!input) {
      ack.fail({ code: Code.UNIMPLEMENTED, message: `receiver ${this.#context.id} has no ${signal} pipeline` });
      return;
    }
    if (items === 0) return;
    const counts = this.#countsOf(signal, input.level);
    const size = batch.bytes.length;
    const isFirst = !ack.isCounted;
    ack.isCounted = true;
    const startedAt = isFirst && input.level !== 'none' ? performance.now() : 0;
    counts.meter.count(ack, items, size);
    ack.onSettled((refusal) => {
      const isOwnFault = this.#requests && (refusal?.code === Code.CANCELLED || ack.refusedBy === undefined);
      const result = !refusal ? 'success' : isOwnFault ? 'failure' : 'refused';
      counts.items[result].value += items;
      if (isFirst && this.#requests) this.#requests[result].value++;
      if (startedAt > 0) this.#ackDuration.observe((performance.now() - startedAt) / 1000);
    });
    if (input.tap.isDue) input.tap.sample(signal, () => batch);
    pass(input.consumer, batch, this.#context.log);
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
