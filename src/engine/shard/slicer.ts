// Runs before every component that views batches, so that no batch can fill a shard's heap or keep the shard from its
// other senders. A small batch passes within the call. A large one goes in slices, one in each turn of the event loop,
// and the large batches of different senders take turns.
//
//   batch -> slicer -> processor -> processor -> gathered -> exporter, connector or any other component
//            one slice, and one view of it,      the slices' outputs as one batch
//            at a time
import type { Clock } from '../../base/clock.ts';
import { Fifo } from '../../base/fifo.ts';
import type { Logger } from '../../base/telemetry/log.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import { mayNeedSlices, type Slice, slicesOf, type Unit } from '../../otlp/slices.ts';
import type { ViewConsumer } from '../../otlp/view/processor.ts';
import { ackOf } from '../delivery/ack.ts';
import { failWith } from './edges.ts';
import { SlicedBatch } from './sliced-batch.ts';

/** After this much work on small batches, further ones wait for the next turn of the event loop. */
const MAX_BUSY_MS = 50;
/** In one turn, waiting batches and slices are begun for this long. */
const TURN_MS = 5;

export interface SlicedInput {
  readonly consumer: ViewConsumer;
  readonly unit: Unit;
  /** False if the consumer makes no objects for what is inside an item. */
  readonly countsFields: boolean;
  readonly log: Logger;
}

interface Job {
  readonly batch: Batch;
  readonly admit: () => void;
  slices?: Iterator<Slice, void>;
  sliced?: SlicedBatch;
}

/** The batches of one `order` that wait at one input. Only the first is in work, so they keep their sequence. */
interface Line {
  readonly input: SlicedInput;
  readonly jobs: Fifo<Job>;
  readonly remove: () => void;
}

export class Slicer {
  readonly #clock: Clock;
  /** The waiting lines whose first batch can be worked on. */
  readonly #ready = new Fifo<Line>();
  /** For each `order` that has jobs: how many, and what is to run when there are none. */
  readonly #orders = new Map<unknown, { jobs: number; readonly whenDone: (() => void)[] }>();
  #isTurnDue = false;
  #busyMs = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isIdle(): boolean {
    return this.#orders.size === 0;
  }

  /** Whether a batch with this `order` is waiting or in work. */
  has(order: unknown): boolean {
    return this.#orders.has(order);
  }

  /** Returns the consumer to put in the place of `input.consumer`. */
  before(input: SlicedInput): ViewConsumer {
    const { consumer } = input;
    const lines = new Map<unknown, Line>();
    const enqueue = (batch: Batch): void => {
      const { order } = batch.ack;
      const job = this.#newJob(batch);
      let line = lines.get(order);
      if (!line) {
        line = { input, jobs: new Fifo(), remove: () => lines.delete(order) };
        lines.set(order, line);
        this.#resume(line);
      }
      line.jobs.push(job);
    };
    const isBehind = ({ ack }: Batch): boolean => lines.size > 0 && lines.has(ack.order);
    const consume = (batch: Batch): void => {
      if (batch.slice) consumer.consume(batch);
      else if (isBehind(batch) || this.#busyMs >= MAX_BUSY_MS || mayNeedSlices(batch.bytes, batch.items))
        enqueue(batch);
      else this.#passAtOnce(consumer, batch);
    };
    if (!consumer.consumeView) return { consume };
    return {
      consume,
      consumeView: (view) =>
        !view.batch.slice && isBehind(view.batch) ? enqueue(view.toBatch()) : consumer.consumeView?.(view),
    };
  }

  /**
   * Wraps an input of the graph that replaces this slicer's graph. A connection's later batches wait there until its
   * earlier ones have left this slicer.
   */
  after(consumer: Consumer, log: Logger): Consumer {
    return {
      consume: (batch) => {
        const earlier = this.#orders.size > 0 ? this.#orders.get(batch.ack.order) : undefined;
        if (!earlier) return consumer.consume(batch);
        const admit = batch.ack.deferAdmission();
        earlier.whenDone.push(() => {
          attempt(batch, log, () => consumer.consume(batch));
          admit();
        });
      },
    };
  }

  #passAtOnce(consumer: Consumer, batch: Batch): void {
    const startedAt = this.#clock.now();
    consumer.consume(batch);
    this.#busyMs += Math.max(0, this.#clock.now() - startedAt);
    if (this.#busyMs >= MAX_BUSY_MS) this.#scheduleTurn();
  }

  #newJob(batch: Batch): Job {
    const job = { batch, admit: batch.ack.deferAdmission() };
    const order = this.#orders.get(batch.ack.order) ?? { jobs: 0, whenDone: [] };
    this.#orders.set(batch.ack.order, order);
    order.jobs++;
    return job;
  }

  #resume(line: Line): void {
    this.#ready.push(line);
    this.#scheduleTurn();
  }

  #scheduleTurn(): void {
    if (this.#isTurnDue) return;
    this.#isTurnDue = true;
    this.#clock.after(0, () => this.#turn());
  }

  #turn(): void {
    const startedAt = this.#clock.now();
    this.#busyMs = 0;
    while (this.#ready.length > 0 && Math.abs(this.#clock.now() - startedAt) < TURN_MS)
      this.#step(this.#ready.shift() as Line);
    this.#isTurnDue = false;
    if (this.#ready.length > 0 || this.#busyMs >= MAX_BUSY_MS) this.#scheduleTurn();
  }

  /** Sends the next slice of the line's first batch, or finishes that batch. */
  #step(line: Line): void {
    const { consumer, unit, countsFields, log } = line.input;
    const job = line.jobs.peek() as Job;
    const { batch } = job;
    let cut: Slice | undefined;
    attempt(batch, log, () => {
      if (unit !== 'request' && mayNeedSlices(batch.bytes, batch.items)) {
        job.slices ??= slicesOf(batch.signal, batch.bytes, unit, countsFields);
        if (!batch.ack.refusal) cut = job.slices.next().value ?? undefined;
      }
      if (cut?.children.length === batch.bytes.length) cut = undefined;
      if (cut) job.sliced ??= new SlicedBatch(batch);
      if (cut) job.sliced?.send(cut, consumer, () => this.#resume(line));
      else if (job.sliced) job.sliced.end();
      else if (!batch.ack.refusal) consumer.consume(batch);
    });
    if (!cut) this.#finish(line);
  }

  #finish(line: Line): void {
    const { batch, admit } = line.jobs.shift() as Job;
    if (line.jobs.length > 0) this.#resume(line);
    else line.remove();
    admit();
    const order = this.#orders.get(batch.ack.order);
    if (!order || --order.jobs > 0) return;
    this.#orders.delete(batch.ack.order);
    for (const action of order.whenDone) action();
  }
}

/** Runs `action`, and makes what it throws the batch's refusal. */
function attempt(batch: Batch, log: Logger, action: () => void): void {
  try {
    action();
  } catch (error) {
    failWith(ackOf(batch), error, log);
  }
}
