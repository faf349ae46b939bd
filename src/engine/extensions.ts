// Starts and stops the extensions of one thread, and swaps them in a reload.
import { errorChain } from '../base/error-chain.ts';
import type { Running } from '../contract/runtime.ts';
import type { ExtensionPlan } from './plan/plan.ts';

interface Started extends Running {
  readonly plan: ExtensionPlan;
}

export interface ExtensionRunner {
  start(plan: ExtensionPlan): Promise<Running>;
  stop(running: Running): Promise<void>;
}

const isAddressInUse = (error: unknown): boolean => errorChain(error).some(({ code }) => code === 'EADDRINUSE');

/** A reload first starts the new extensions beside the running ones (`prepare`), and then commits or discards them. */
export class Extensions {
  readonly #runner: ExtensionRunner;
  #current = new Map<string, Started>();
  #prepared: Map<string, Started> | undefined;
  /** Stopped early, so that their successors could listen. */
  #displaced: Started[] = [];
  #replaced: Started[] = [];

  constructor(runner: ExtensionRunner) {
    this.#runner = runner;
  }

  /** The extensions that a component would get if it were created at this moment. */
  get latest(): ReadonlyMap<string, Running> {
    return this.#prepared ?? this.#current;
  }

  /** It also finds a prepared or replaced extension, which a listener needs while a reload opens or closes it. */
  find(id: string): Running | undefined {
    return this.#current.get(id) ?? this.#prepared?.get(id) ?? this.#replaced.find(({ plan }) => plan.id === id);
  }

  async prepare(plans: readonly ExtensionPlan[], isKept: (plan: ExtensionPlan) => boolean): Promise<void> {
    const prepared = new Map<string, Started>();
    const kept = new Set(plans.filter(isKept).map(({ id }) => this.#current.get(id)));
    this.#prepared = prepared;
    for (const plan of plans) {
      const earlier = this.#current.get(plan.id);
      prepared.set(plan.id, earlier && kept.has(earlier) ? earlier : { ...(await this.#start(plan, kept)), plan });
    }
  }

  /** The replaced extensions keep running until `retire`. */
  commit(): void {
    const next = this.#prepared ?? this.#current;
    this.#replaced.push(...[...this.#current.values()].filter((each) => next.get(each.plan.id) !== each));
    this.#current = next;
    this.#prepared = undefined;
    this.#displaced = [];
  }

  retire(): Promise<void> {
    return this.#stopAll(this.#replaced.splice(0));
  }

  async discard(): Promise<void> {
    await this.#stopPrepared();
    for (const { plan } of this.#displaced.splice(0))
      this.#current.set(plan.id, { ...(await this.#runner.start(plan)), plan });
  }

  async stop(): Promise<void> {
    await this.#stopPrepared();
    await this.retire();
    await this.#stopAll([...this.#current.values()]);
    this.#current.clear();
  }

  async #start(plan: ExtensionPlan, kept: ReadonlySet<Started | undefined>): Promise<Running> {
    try {
      return await this.#runner.start(plan);
    } catch (error) {
      // An old extension may hold the address. It can be stopped early only if it provides nothing to other components.
      const stoppable = [...this.#current.values()].filter(
        (each) => !kept.has(each) && each.plan.provides.length === 0,
      );
      if (stoppable.length === 0 || !isAddressInUse(error)) throw error;
      for (const { plan: displaced } of stoppable) this.#current.delete(displaced.id);
      this.#displaced.push(...stoppable);
      await this.#stopAll(stoppable);
      return this.#runner.start(plan);
    }
  }

  #stopPrepared(): Promise<void> {
    const prepared = [...(this.#prepared?.values() ?? [])];
    this.#prepared = undefined;
    return this.#stopAll(prepared.filter((each) => this.#current.get(each.plan.id) !== each));
  }

  async #stopAll(started: readonly Started[]): Promise<void> {
    for (const each of started.toReversed()) await this.#runner.stop(each);
  }
}
