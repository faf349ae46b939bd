// The main thread's side of one worker thread, from its start to its death. Each worker is a Piscina pool of one
// thread, so that the main thread chooses which worker gets what.
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { hasCode, messageOf } from '../../base/errors.ts';
import { type Answer, isRefusal } from '../../contract/listener.ts';
import { unavailable } from '../../otlp/refusal.ts';
import { type FromWorker, Mailbox, type ToWorker, type Work } from '../messages.ts';
import { POISON, type PoisonBlame, type UnansweredRequest } from '../poison/blame.ts';
import { CurrentWork } from '../poison/current-work.ts';
import { NO_FINGERPRINT } from '../poison/fingerprint.ts';
import type * as tasks from '../shard/worker.ts';

type Tasks = Omit<typeof tasks, 'default'>;

const WORKER_DIED = unavailable('the shard that had this request stopped; send it again');

interface Pending extends UnansweredRequest {
  done(answer: Answer, heldBytes: number): void;
}

/** Why a worker is taken for dead. `cause` is for code to decide by, and `reason` is for people. */
export interface WorkerDeath {
  readonly cause: 'out_of_memory' | 'no_heartbeat' | 'error';
  readonly reason: string;
}

export const deathBy = (error: unknown, reason = messageOf(error)): WorkerDeath => ({
  cause: hasCode(error, 'ERR_WORKER_OUT_OF_MEMORY') ? 'out_of_memory' : 'error',
  reason,
});

export interface WorkerEvents {
  readonly poison: PoisonBlame;
  message(from: WorkerHandle, message: Exclude<FromWorker, { kind: 'done' }>): void;
  died(worker: WorkerHandle, death: WorkerDeath): void;
}

export class WorkerHandle {
  readonly thread: number;
  /** The worker has built its graph and has not died. */
  isReady = false;
  /** The bytes of the work that it has not answered yet. */
  load = 0;
  /** For each connection that the worker serves, the function that closes it. */
  readonly streams = new Map<number, () => void>();
  readonly #events: WorkerEvents;
  /** Resolves when the thread has loaded its code, or has died. */
  readonly loaded: Promise<unknown>;
  readonly #pool: Piscina;
  readonly #channel = new MessageChannel();
  readonly #mailbox: Mailbox<ToWorker, FromWorker>;
  readonly #pending = new Map<number, Pending>();
  readonly #currentWork = new CurrentWork();
  #nextId = 0;
  #ending: Promise<void> | undefined;

  constructor(thread: number, heapLimitMib: number, events: WorkerEvents) {
    this.thread = thread;
    this.#events = events;
    this.#mailbox = new Mailbox(this.#channel.port1, (message) => this.#receive(message));
    this.#pool = new Piscina({
      filename: new URL('../shard/worker.js', import.meta.url).href,
      minThreads: 1,
      maxThreads: 1,
      concurrentTasksPerWorker: 1024,
      // With atomics, Piscina blocks the worker between tasks, but the worker's event loop must keep running.
      atomics: 'disabled',
      recordTiming: false,
      resourceLimits: { maxOldGenerationSizeMb: heapLimitMib, maxYoungGenerationSizeMb: 12 },
    });
    const died = (error: unknown): void => {
      if (!this.#ending) events.died(this, deathBy(error, (error instanceof Error && error.stack) || undefined));
    };
    this.#pool.on('error', died);
    this.#pool.run(undefined).catch(died);
    this.loaded = this.#pool.run(undefined, { name: 'snapshot' }).catch(() => {});
  }

  get isIdle(): boolean {
    return this.#pending.size === 0;
  }

  get isEnded(): boolean {
    return this.#ending !== undefined;
  }

  /**
   * Runs a task of shard/worker.ts. The result comes on another port than status and logs, so the mailbox is emptied
   * first.
   */
  call<Name extends keyof Tasks>(
    name: Name,
    ...[argument]: Parameters<Tasks[Name]>
  ): Promise<Awaited<ReturnType<Tasks[Name]>>> {
    return this.#pool.run(argument, { name }).finally(() => this.isEnded || this.#mailbox.collect());
  }

  async build(assignment: Pick<tasks.Assignment, 'plan' | 'quotas' | 'memoryUse'>): Promise<void> {
    const port: MessagePort = this.#channel.port2;
    await this.#pool.run(
      {
        ...assignment,
        thread: this.thread,
        port,
        currentWork: this.#currentWork.memory,
        findings: this.#events.poison.findings,
      },
      { name: 'build', transferList: [port] as never },
    );
    this.isReady = !this.#ending;
  }

  /**
   * Sends work, and transfers `bytes`. `done` is called exactly once, and never during this call. Returns the message
   * ID.
   */
  submit(work: Work, bytes: Uint8Array | undefined, done: Pending['done']): number {
    const id = this.#nextId++;
    const { poison } = this.#events;
    const fingerprint = bytes ? poison.fingerprint(bytes) : NO_FINGERPRINT;
    if (poison.isPoison(fingerprint)) queueMicrotask(() => done(POISON, 0));
    else if (!this.isReady) queueMicrotask(() => done(WORKER_DIED, 0));
    else {
      const size = bytes?.length ?? 0;
      this.#pending.set(id, { bytes: size, fingerprint, done });
      this.load += size;
      this.#mailbox.send(Object.assign(work, { id }), bytes);
    }
    return id;
  }

  tell(message: ToWorker): void {
    if (!this.#ending) this.#mailbox.send(message);
  }

  /** Ends the worker and refuses its unanswered work. Resolves once its thread is gone and its files are closed. */
  end(): Promise<void> {
    if (this.#ending) return this.#ending;
    this.isReady = false;
    this.#ending = this.#pool.destroy();
    // Answers and logs that the worker sent before it died still count.
    this.#mailbox.collect();
    this.#channel.port1.close();
    const { poison } = this.#events;
    poison.workerDied(this.#currentWork, this.#pending);
    for (const [id, { fingerprint }] of [...this.#pending])
      this.#answer(id, poison.isPoison(fingerprint) ? POISON : WORKER_DIED);
    for (const lost of [...this.streams.values()]) lost();
    return this.#ending;
  }

  #receive(message: FromWorker): void {
    if (message.kind !== 'done') {
      this.#events.message(this, message);
      return;
    }
    const fingerprint = this.#pending.get(message.id)?.fingerprint ?? NO_FINGERPRINT;
    // A refused request may not have reached the code that kills the worker, so only an accepted one is cleared.
    if (!isRefusal(message.answer)) this.#events.poison.clear(fingerprint);
    this.#answer(message.id, message.answer, message.heldBytes);
  }

  #answer(id: number, answer: Answer, heldBytes = 0): void {
    const pending = this.#pending.get(id);
    if (!pending) return;
    this.#pending.delete(id);
    this.load -= pending.bytes;
    pending.done(answer, heldBytes);
  }
}
