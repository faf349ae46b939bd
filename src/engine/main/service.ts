// A running gateway, as the main thread sees it. It owns the workers, the listeners and the main thread's extensions.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { addonMissingBecause } from '../../base/addon/addon.ts';
import { startAllocatorTrimming } from '../../base/addon/allocator.ts';
import { refusedForDescriptors } from '../../base/descriptors.ts';
import { messageOf } from '../../base/errors.ts';
import type { LogLine } from '../../base/telemetry/log.ts';
import { mergeSamples, type Sample } from '../../base/telemetry/metrics.ts';
import { measureProcess } from '../../base/telemetry/thread-metrics.ts';
import { VERSION } from '../../base/version.ts';
import type { GatewayState } from '../../contract/gateway.ts';
import type { Storage } from '../../contract/runtime.ts';
import { Budget } from '../../net/budget.ts';
import type { Signal } from '../../otlp/signal.ts';
import { Host } from '../host.ts';
import { Listeners } from '../ingress/listeners.ts';
import { type Plan, queueKey } from '../plan/plan.ts';
import { announceApplied, applyPlan } from './apply-plan.ts';
import { reserveDescriptorsFor } from './descriptor-reserve.ts';
import { resourceOf } from './metric-readers.ts';
import { OwnTelemetry } from './own-telemetry.ts';
import { type LoadedConfig, type ReadConfig, Reloader } from './reloader.ts';
import { drain } from './shutdown.ts';
import { StatusBoard } from './status-board.ts';
import { namesFor, readDeadLetters, reportUnreadQueues } from './stored-queues.ts';
import { type WorkerOwner, Workers } from './workers.ts';

const MAIN_THREAD = -1;

const storedQueues = ({ exporters }: Plan): string[] =>
  exporters.flatMap(({ id, deliveries }) =>
    deliveries.flatMap(({ signal, settings: { queue } }) => (queue.storage ? queueKey(id, signal, queue.storage) : [])),
  );

export class Service implements WorkerOwner {
  readonly host: Host;
  readonly board = new StatusBoard();
  readonly listeners: Listeners;
  readonly workers: Workers;
  readonly telemetry: OwnTelemetry;
  readonly gateway: GatewayState;
  /** Called when the gateway cannot go on. Its owner should stop it. */
  onFatal = (_reason: string): void => {};
  readonly #reloader: Reloader;
  #plan: Plan;
  #isReady = false;
  #stopAllocatorTrimming: (() => void) | undefined;

  /** Throws a StartError. */
  constructor(config: LoadedConfig, read: ReadConfig) {
    const { plan } = config;
    this.#plan = plan;
    this.telemetry = new OwnTelemetry(plan.telemetry, () => this.samples());
    const { log } = this.telemetry;
    this.host = new Host({ role: 'main', index: 0, count: 1 }, log, (component, event) =>
      this.board.report(MAIN_THREAD, component, event),
    );
    this.#reloader = new Reloader(config, this.host, read, (next) => this.#apply(next));
    this.gateway = {
      board: this.board,
      isReady: () => this.#isReady,
      resource: () => resourceOf(this.#plan.telemetry),
      samples: () => this.samples(),
      tap: (points, rate, onSample) => this.workers.taps.open(points, rate, onSample),
      layout: () => this.#plan,
      deadLetters: (exporter, signal) =>
        readDeadLetters(this.#storageOf(exporter, signal), exporter, signal, namesFor(this.#plan)),
      effectiveConfig: () => this.#reloader.config.shown,
      reload: (given) => this.#reloader.reload(given),
      watchReloads: (watcher) => this.#reloader.watch(watcher),
    };
    this.host.gateway = this.gateway;
    this.workers = new Workers(plan, this);
    const budget = new Budget(plan.sharding.max_in_flight_mib * 1024 * 1024);
    this.listeners = new Listeners({
      host: this.host,
      workers: this.workers,
      budget,
      sharding: plan.sharding,
      isStopping: false,
      nextStream: 0,
    });
    this.host.metrics.gauge('sluice_ingress_in_flight_bytes', {}, () => budget.used);
    this.host.metrics.total('sluice_open_files_refused_connections', {}, refusedForDescriptors);
    measureProcess(this.host.metrics);

    const statusLog = log.unsampled();
    this.board.watch((component, { state, error }) => {
      statusLog.debug('Status changed', { component, state, error });
      if (state === 'fatal_error') this.fatal(`${component}: ${error}`);
    });
  }

  /** Throws a StartError, with nothing left running. */
  async start(): Promise<void> {
    const { log } = this.host;
    const logOpenFiles = reserveDescriptorsFor(this.#plan);
    this.#stopAllocatorTrimming = startAllocatorTrimming();
    try {
      await this.host.prepare(this.#plan.extensions, new Set());
      this.host.commit();
      await this.#reportUnreadQueues();
      await this.workers.start();
      await this.listeners.change(this.#plan.receivers);
      await this.telemetry.start();
      await this.workers.run();
      await announceApplied(this);
    } catch (error) {
      await this.#close();
      throw error;
    }
    logOpenFiles(log);
    if (addonMissingBecause)
      log.warn('Running on the slower path, without the native addon', { reason: addonMissingBecause });
    this.#isReady = true;
    log.info('Sluice is ready', { version: VERSION, shards: this.#plan.sharding.workers });
    this.#reloader.open();
  }

  /**
   * Reports that the gateway is not ready, and gives load balancers `service::shutdown_delay` to notice. Then the
   * listeners stop taking data, and the queues send for up to `service::shutdown_timeout`. What is left stays in the
   * queues.
   */
  async stop(): Promise<void> {
    this.#isReady = false;
    this.host.log.info('Stopping');
    await this.#reloader.stop();
    if (this.#plan.shutdownDelay > 0) await sleep(this.#plan.shutdownDelay);
    const deadline = Date.now() + this.#plan.shutdownTimeout;
    await Promise.all([this.listeners.stopIntake(), this.workers.beginShutdown(deadline)]);
    await drain(this.workers, deadline);
    await this.#close();
    this.host.log.info('Stopped');
  }

  async samples(): Promise<Sample[]> {
    return mergeSamples([...(await this.workers.samples()), ...this.host.metrics.snapshot(), ...this.board.samples()]);
  }

  writeLog(line: LogLine): void {
    this.telemetry.write(line);
  }

  fatal(reason: string): void {
    this.host.log.error('The gateway cannot go on', { reason });
    this.onFatal(reason);
  }

  async #apply(plan: Plan): Promise<void> {
    await applyPlan(this, this.#plan, plan);
    const hasSameQueues = isDeepStrictEqual(storedQueues(this.#plan), storedQueues(plan));
    this.#plan = plan;
    reserveDescriptorsFor(plan)(this.host.log);
    if (hasSameQueues) return;
    await this.#reportUnreadQueues().catch((error: unknown) =>
      this.host.log.warn('The stored queues could not be listed', { error: messageOf(error) }),
    );
  }

  async #reportUnreadQueues(): Promise<void> {
    const read = new Set(storedQueues(this.#plan));
    for (const { id } of this.#plan.extensions.filter(({ provides }) => provides.includes('storage')))
      await reportUnreadQueues(this.host.extension(id), (exporter, signal) => read.has(queueKey(exporter, signal, id)));
  }

  /** Undefined for a queue in memory. */
  #storageOf(exporter: string, signal: Signal): Storage | undefined {
    const deliveries = this.#plan.exporters.find(({ id }) => id === exporter)?.deliveries;
    const storage = deliveries?.find((each) => each.signal === signal)?.settings.queue.storage;
    return storage === undefined ? undefined : this.host.extension(storage);
  }

  async #close(): Promise<void> {
    this.#stopAllocatorTrimming?.();
    await this.workers.end();
    // The listeners write their last answers during this turn of the event loop.
    await nextTurn();
    await this.listeners.close();
    await this.telemetry.stop();
    await this.host.stopExtensions();
  }
}
