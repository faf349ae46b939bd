// Builds the page's state on request. It reads the metrics every second, so that the page opens with a history.
import { hostname } from 'node:os';
import { VERSION } from '../../../base/version.ts';
import type { GatewayState, ReloadResult } from '../../../contract/gateway.ts';
import { nameOfPartition, type StatusEvent, type Stuck } from '../../../contract/status.ts';
import type { ComponentError, PageState, ThreadRow } from './api.ts';
import { DeadLetterReasons } from './dead-letters.ts';
import { backendsOf, flowOf, itemRate } from './flow.ts';
import { MetricsInterval, MetricsSnapshot } from './snapshots.ts';

const EVERY_MS = 1000;
const HISTORY = 300;
/** Rates are over this many seconds, since batches leave in bursts. */
const RATE_SNAPSHOTS = 4;

/** A row for each stuck tenant or backend that the status names, and one for an error that is about none of them. */
function withStuck(component: string, { error, time }: StatusEvent, { named, atLeast }: Stuck): ComponentError[] {
  const row = (text: string, since: number): ComponentError => ({ component, error: text, time: since, isOver: false });
  const rows = named.map((each) =>
    row(`${nameOfPartition(each)} (${each.signal}${each.isParked ? ', parked' : ''}): ${each.reason}`, each.since),
  );
  if (error && !named.some(({ reason }) => error.endsWith(reason))) rows.push(row(error, time));
  if (atLeast > named.length) rows.push(row(`at least ${atLeast - named.length} more are stuck`, named[0].since));
  return rows;
}

interface HistoryPoint {
  readonly time: number;
  readonly queues: ReadonlyMap<string, readonly [items: number, age: number]>;
}

function threadsOf(interval: MetricsInterval): ThreadRow[] {
  const rows = interval.now.series('sluice_thread_heap_bytes').map(({ labels, value }) => ({
    name: labels.thread,
    use: Math.min(1, interval.rate('sluice_event_loop_busy_seconds', labels)),
    heapBytes: value,
  }));
  return rows.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
}

export class PageMonitor {
  readonly #gateway: GatewayState;
  readonly #canTap: boolean;
  readonly #deadLetters: DeadLetterReasons;
  readonly #snapshots: MetricsSnapshot[] = [];
  readonly #history: HistoryPoint[] = [];
  #lastReload: ReloadResult | undefined;
  #state: Promise<PageState> | undefined;
  stop = (): void => {};

  constructor(gateway: GatewayState, canTap: boolean) {
    this.#gateway = gateway;
    this.#canTap = canTap;
    this.#deadLetters = new DeadLetterReasons(gateway);
  }

  start(): void {
    const timer = setInterval(() => void this.#read(), EVERY_MS);
    const unwatch = this.#gateway.watchReloads((result) => {
      this.#lastReload = result;
    });
    this.stop = () => {
      clearInterval(timer);
      unwatch();
    };
  }

  /** The state is built once for each snapshot, however many clients ask. */
  state(): Promise<PageState> {
    this.#state ??= this.#make();
    return this.#state;
  }

  async #read(): Promise<void> {
    const now = new MetricsSnapshot(await this.#gateway.samples(), Date.now());
    const queues = this.#gateway.layout().exporters.map(({ id: exporter }) => {
      const age = now.max('sluice_queue_oldest_age_seconds', { exporter });
      return [exporter, [now.queued('items', { exporter }), age]] as const;
    });
    if (this.#snapshots.push(now) > RATE_SNAPSHOTS + 1) this.#snapshots.shift();
    if (this.#history.push({ time: now.time, queues: new Map(queues) }) > HISTORY) this.#history.shift();
    this.#state = undefined;
  }

  async #make(): Promise<PageState> {
    if (this.#snapshots.length === 0) await this.#read();
    const gateway = this.#gateway;
    const layout = gateway.layout();
    const now = this.#snapshots[this.#snapshots.length - 1];
    const interval = new MetricsInterval(this.#snapshots[0], now);
    const backends = backendsOf(interval);
    const ackSeconds = interval.mean('sluice_ack_duration_seconds');
    const past = (id: string, which: 0 | 1): number[] =>
      this.#history.map(({ queues }) => queues.get(id)?.[which] ?? 0);
    return {
      version: VERSION,
      host: hostname(),
      uptime: process.uptime(),
      isReady: gateway.isReady(),
      canTap: this.#canTap,
      notices: [
        ...(this.#lastReload?.isApplied === false
          ? [`The last reload was refused, so an older config runs: ${this.#lastReload.reason}`]
          : []),
        ...(layout.telemetry.metrics.level === 'none'
          ? ['Edges are not counted, since service::telemetry::metrics::level is none.']
          : []),
      ],
      totals: {
        acceptedRate: itemRate(interval, 'otelcol_receiver_accepted'),
        refusedRate: itemRate(interval, 'otelcol_receiver_refused') + itemRate(interval, 'otelcol_receiver_failed'),
        sentRate: itemRate(interval, 'otelcol_exporter_sent'),
        queuedItems: now.queued('items'),
        queuedBytes: now.queued('bytes'),
        oldestAge: now.max('sluice_queue_oldest_age_seconds'),
        deadItems: now.sum('sluice_dead_letters_items'),
        ackMs: ackSeconds && ackSeconds * 1000,
      },
      ...flowOf(gateway, interval, backends),
      times: this.#history.map(({ time }) => time),
      queues: layout.exporters.map(({ id }) => ({ exporter: id, items: past(id, 0), age: past(id, 1) })),
      backends,
      threads: threadsOf(interval),
      errors: this.#errors(),
      deadLetters: await this.#deadLetters.rows(now),
    };
  }

  #errors(): ComponentError[] {
    const { board } = this.#gateway;
    const errors = [...board.all].flatMap(([component, status]) => {
      if (status.stuck) return withStuck(component, status, status.stuck);
      const { error, time } = status.error ? status : (board.lastError(component) ?? status);
      return error ? { component, error, time, isOver: !status.error } : [];
    });
    return errors.sort((a, b) => Number(a.isOver) - Number(b.isOver) || b.time - a.time);
  }
}
