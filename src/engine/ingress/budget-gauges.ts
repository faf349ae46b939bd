// Shows which receiver holds the budget for bytes in flight, and whose senders wait for it.
import type { Metrics } from '../../base/telemetry/metrics.ts';
import type { Budget } from '../../net/budget.ts';

export interface ReceiverUse {
  readonly bytes: number;
  readonly waitingSenders: number;
}

export function receiverUse(budget: Budget, id: string): ReceiverUse {
  const { used, buffered, waitingSenders } = budget.receiver(id);
  return { bytes: used + buffered, waitingSenders };
}

export class BudgetGauges {
  readonly #metrics: Metrics;
  readonly #usesOf: (receiver: string) => ReceiverUse[];
  #removeSeries: (() => void)[] = [];

  /** `usesOf` has one result for each thread that reads sockets. */
  constructor(metrics: Metrics, usesOf: (receiver: string) => ReceiverUse[]) {
    this.#metrics = metrics;
    this.#usesOf = usesOf;
  }

  show(receivers: readonly string[]): void {
    for (const remove of this.#removeSeries) remove();
    this.#removeSeries = receivers.flatMap((receiver) => {
      const sum = (key: keyof ReceiverUse) => () => this.#usesOf(receiver).reduce((all, use) => all + use[key], 0);
      return [
        this.#metrics.gauge('sluice_receiver_in_flight_bytes', { receiver }, sum('bytes')),
        this.#metrics.gauge('sluice_receiver_waiting_senders', { receiver }, sum('waitingSenders')),
      ];
    });
  }
}
