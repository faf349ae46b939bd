// Every component's status, merged over the threads that run it. Watchers are told when a merged status changes.
import type { Sample } from '../../base/telemetry/metrics.ts';
import { mergeStuck, nameOfPartition, type StatusEvent, worstOf } from '../../contract/status.ts';

type Watcher = (component: string, event: StatusEvent) => void;

/**
 * Puts the name of the tenant or backend before its error. A thread's own status has the error alone, because
 * `failover` searches that text and must not find a tenant's name.
 */
function withName(event: StatusEvent): StatusEvent {
  const partition = event.stuck?.named.find(({ reason }) => reason === event.error);
  return partition ? { ...event, error: `${nameOfPartition(partition)}: ${event.error}` } : event;
}

export class StatusBoard {
  readonly #byThread = new Map<string, Map<number, StatusEvent>>();
  readonly #merged = new Map<string, StatusEvent>();
  readonly #lastErrors = new Map<string, StatusEvent>();
  readonly #watchers = new Set<Watcher>();

  /** By component. A component is removed once it has stopped on every thread. */
  get all(): ReadonlyMap<string, StatusEvent> {
    return this.#merged;
  }

  /** The component's last error, which is kept after the component has recovered. */
  lastError(component: string): StatusEvent | undefined {
    return this.#lastErrors.get(component);
  }

  samples(): Sample[] {
    return Array.from(this.#merged, ([component, { state }]) => ({
      name: 'sluice_component_healthy',
      type: 'gauge',
      labels: { component },
      value: Number(state === 'ok'),
    }));
  }

  /** Returns a function that ends the watch. */
  watch(watcher: Watcher): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  report(thread: number, component: string, reported: StatusEvent): void {
    const events = this.#byThread.get(component) ?? new Map<number, StatusEvent>();
    const event = withName(reported);
    this.#byThread.set(component, events.set(thread, event));
    if (event.error) this.#lastErrors.set(component, event);
    const stuck = mergeStuck(Array.from(events.values(), (each) => each.stuck));
    const [before, now] = [this.#merged.get(component), { ...worstOf(events.values()), stuck }];
    if (before?.state === now.state && before.error === now.error) {
      this.#merged.set(component, { ...before, stuck });
      return;
    }
    this.#merged.set(component, now);
    if (now.state === 'stopped')
      for (const map of [this.#byThread, this.#merged, this.#lastErrors]) map.delete(component);
    for (const watcher of [...this.#watchers]) watcher(component, now);
  }

  /**
   * Marks the components of a dead worker as failing. Call the returned function once the restarted worker has
   * reported: it removes the components that did not come back.
   */
  threadDied(thread: number): () => void {
    const down: StatusEvent = { state: 'recoverable_error', error: `worker ${thread} stopped`, time: Date.now() };
    const reportOn = (matches: (event: StatusEvent | undefined) => boolean, event: StatusEvent): void => {
      for (const [component, events] of [...this.#byThread])
        if (matches(events.get(thread))) this.report(thread, component, event);
    };
    reportOn((event) => event !== undefined && event.state !== 'stopped', down);
    return () => reportOn((event) => event === down, { state: 'stopped', time: Date.now() });
  }
}
