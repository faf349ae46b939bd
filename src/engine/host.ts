// Runs components on one thread: makes their contexts, loads their code, starts and stops them, and reports status.

import { systemClock } from '../base/clock.ts';
import { messageOf, StartError } from '../base/errors.ts';
import type { Logger } from '../base/telemetry/log.ts';
import { Metrics } from '../base/telemetry/metrics.ts';
import { measureThread } from '../base/telemetry/thread-metrics.ts';
import type { GatewayState } from '../contract/gateway.ts';
import type { Lifecycle } from '../contract/lifecycle.ts';
import type { Context, Running, ThreadInfo } from '../contract/runtime.ts';
import { Status, type StatusEvent } from '../contract/status.ts';
import { logCertificatesTo } from '../net/tls/options.ts';
import { Extensions } from './extensions.ts';
import { nameOf } from './plan/changes.ts';
import type { ComponentPlan, ExtensionPlan } from './plan/plan.ts';

export class Host {
  readonly thread: ThreadInfo;
  readonly log: Logger;
  readonly metrics = new Metrics();
  /** Set on the main thread. */
  gateway: GatewayState | undefined;
  readonly #onStatus: (component: string, event: StatusEvent) => void;
  readonly #extensions = new Extensions({
    start: (plan) => this.start(plan, this.context(plan)),
    stop: (running) => this.stop(running),
  });
  /** For each component's name, the instance whose status is reported. A reload adds its instances when it commits. */
  readonly #reporting = new Map<string, Status>();
  #uncommitted: Map<string, Status> | undefined;
  #hasCommitted = false;
  /** The statuses of instances that failed to start or to stop. They stay visible until the next reload. */
  readonly #failed: Status[] = [];
  readonly #awaitingApply = new Map<Lifecycle, Context>();

  constructor(thread: ThreadInfo, log: Logger, onStatus: (component: string, event: StatusEvent) => void) {
    this.thread = thread;
    this.log = log;
    measureThread(this.metrics, thread.role === 'shard' ? `shard ${thread.index}` : thread.role);
    this.#onStatus = onStatus;
    logCertificatesTo(log);
  }

  /** `place` tells apart the instances of a component that has several on a thread, such as a processor's pipeline. */
  context(plan: ComponentPlan, place?: string): Context {
    const name = `${nameOf(plan)}${place ? ` in ${place}` : ''}`;
    const status: Status = new Status((event) => this.#reporting.get(name) === status && this.#onStatus(name, event));
    const extensions = this.#extensions.latest;
    (this.#uncommitted ?? this.#reporting).set(name, status);
    return {
      id: plan.id,
      thread: this.thread,
      log: this.log.child({ kind: plan.kind, id: plan.id, pipeline: place }),
      metrics: this.metrics,
      status,
      clock: systemClock,
      gateway: this.gateway,
      extension: (id) => (extensions.get(id)?.component as never) ?? this.extension(id),
    };
  }

  extension<T>(id: string): T {
    const running = this.#extensions.find(id);
    if (!running) throw new Error(`the extension ${id} does not run on a ${this.thread.role} thread`);
    return running.component as T;
  }

  /** Creates and starts a component. Throws a StartError. */
  async start<T extends Lifecycle, C extends Context>(
    plan: ComponentPlan,
    context: C,
    ...rest: unknown[]
  ): Promise<Running<T, C>> {
    context.status.report('starting');
    let component: T | undefined;
    try {
      const { create } = (await import(plan.module)) as {
        create(config: unknown, context: C, ...rest: unknown[]): T | Promise<T>;
      };
      component = await create(plan.config, context, ...rest);
      await component.start?.();
      if (context.status.state === 'starting') context.status.report('ok');
      context.log.debug('Started');
      if (component.configApplied) this.#awaitingApply.set(component, context);
      return { component, context };
    } catch (error) {
      this.#fail(context.status, error);
      try {
        // A start that fails halfway may have opened sockets or timers.
        await component?.stop?.();
      } catch (second) {
        context.log.debug('Stopping after a failed start failed too', { error: messageOf(second) });
      }
      throw new StartError(`${plan.kind} ${plan.id}: ${messageOf(error)}`, { cause: error });
    }
  }

  /** Never throws, since the remaining components must still be stopped. */
  async stop({ component, context }: Running): Promise<void> {
    this.#awaitingApply.delete(component);
    if (!context.status.report('stopping') && context.status.state !== 'fatal_error') return;
    try {
      await component.stop?.();
      context.status.report('stopped');
      context.log.debug('Stopped');
    } catch (error) {
      this.#fail(context.status, error);
      context.log.error('Stopping failed', { error: messageOf(error) });
    }
  }

  /** Starts this thread's extensions, except those in `kept`. If it throws, the caller must call `discard`. */
  prepare(plans: readonly ExtensionPlan[], kept: ReadonlySet<string>): Promise<void> {
    const { role } = this.thread;
    // A client authenticator or a storage also runs on the main thread, if an extension there names it.
    const isNeeded = ({ id }: ExtensionPlan): boolean =>
      role === 'main' && plans.some((other) => other.uses.includes(id) && runsHere(other));
    const runsHere = (plan: ExtensionPlan): boolean =>
      plan.singleton ? role === 'solo' : plan.threads.includes(role === 'main' ? 'main' : 'worker') || isNeeded(plan);
    if (this.#hasCommitted) this.#uncommitted = new Map();
    return this.#extensions.prepare(plans.filter(runsHere), (plan) => kept.has(nameOf(plan)));
  }

  commit(): void {
    const uncommitted = this.#uncommitted ?? [];
    this.#uncommitted = undefined;
    this.#hasCommitted = true;
    this.#extensions.commit();
    for (const status of this.#failed.splice(0)) if (status.report('stopping')) status.report('stopped');
    for (const [name, status] of uncommitted) {
      this.#reporting.set(name, status);
      this.#onStatus(name, status.event);
    }
  }

  /** Tells the components that were started since the last call that their config will stay. Never throws. */
  async configApplied(): Promise<void> {
    for (const [component, { log }] of this.#awaitingApply) {
      this.#awaitingApply.delete(component);
      try {
        await component.configApplied?.();
      } catch (error) {
        log.error('Finishing the start failed', { error: messageOf(error) });
      }
    }
  }

  /** Stops the extensions that `commit` replaced. */
  retire(): Promise<void> {
    return this.#extensions.retire();
  }

  discard(): Promise<void> {
    this.#uncommitted = undefined;
    return this.#extensions.discard();
  }

  stopExtensions(): Promise<void> {
    return this.#extensions.stop();
  }

  #fail(status: Status, error: unknown): void {
    status.report('permanent_error', messageOf(error));
    if ([...this.#reporting.values()].includes(status)) this.#failed.push(status);
  }
}
