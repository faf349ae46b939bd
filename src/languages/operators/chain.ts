// Runs batches of logs through a list of stanza operators. It passes its output on in slices, before it returns
// unless the output is so large that the input must wait in the backlog.

import type { Timer } from '../../base/clock.ts';
import type { GraphContext } from '../../contract/runtime.ts';
import type { AckHandle } from '../../otlp/ack-handle.ts';
import { type Batch, type Consumer, type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { collectHeavyRecords, countObjects } from '../../otlp/build/heavy-records.ts';
import { STEP_RECORDS } from '../../otlp/build/steps.ts';
import { type Refusal, refusalOf } from '../../otlp/refusal.ts';
import { Allowance } from '../../otlp/view/allowance.ts';
import { Backlog } from './backlog.ts';
import type { ConfigOf, OperatorConfig } from './config.ts';
import { containerParser, containerRecombineSettings } from './container.ts';
import { type Entry, type Step, streamOf } from './entry.ts';
import { EntryReader } from './entry-reader.ts';
import { OperatorErrors } from './errors.ts';
import { conditionOf, labeller } from './expressions.ts';
import { allOf } from './extractors.ts';
import { EntryEncoder } from './grouping.ts';
import { type DeferredInput, deferred, Recombiner, type RecombineSettings } from './recombine.ts';
import { flowOrder, idsOf } from './routes.ts';
import { stepOf } from './steps.ts';

/** The receiver's own `attributes` and `resource` settings, for those values that contain expressions. */
type Labels = Partial<Record<'attributes' | 'resource', Readonly<Record<string, string>>>>;
/** Applies one operator to an entry. Returns false if the operator dropped the entry or holds it. */
type Operation = (entry: Entry) => boolean;

/** Of one chunk, this many records are run at once. The rest waits, so that the event loop gets turns. */
const MAX_RECORDS_AT_ONCE = 2 * STEP_RECORDS;

function fanOut(steps: readonly Step[]): Step {
  if (steps.length === 1) return steps[0];
  return (entry) => {
    for (const [index, step] of steps.entries()) step(index < steps.length - 1 ? entry.fork() : entry);
  };
}

function labelled({ attributes = {}, resource = {} }: Labels, next: Step, context: GraphContext): Step {
  if (Object.keys({ ...attributes, ...resource }).length === 0) return next;
  const label = allOf([labeller('attributes', attributes), labeller('resource', resource)]);
  const errors = new OperatorErrors(context, 'attributes and resource', false);
  return (entry) => {
    try {
      label(entry);
    } catch (error) {
      errors.report(error, 'send');
    }
    next(entry);
  };
}

export class OperatorChain implements Consumer {
  readonly #context: GraphContext;
  readonly #next: Consumer;
  readonly #first: Step;
  /** In the order in which entries pass through them. */
  readonly #recombiners: Recombiner[] = [];
  /** The entries that the current run has produced, and the inputs to answer once those entries are stored. */
  readonly #output = new EntryEncoder();
  #deferred: DeferredInput[] = [];
  readonly #backlog: Backlog;
  /** The acknowledgement of the latest chunk, and how many of its records were run at once. */
  #chunk: AckHandle | undefined;
  #chunkRecords = 0;
  /** It only counts the objects that operators make. Each parser has a limit of its own. */
  readonly #made = new Allowance({ heldBytes: 0 }, 0, Infinity);
  #timer: Timer | undefined;
  #timerDueAt = Infinity;
  #isStopping = false;

  constructor(operators: readonly OperatorConfig[], context: GraphContext, next: Consumer, labels: Labels = {}) {
    this.#context = context;
    this.#next = next;
    this.#backlog = new Backlog(context.clock, (reader, maxBytes) => this.#runWaiting(reader, maxBytes));
    const ids = idsOf(operators);
    const steps: Step[] = [];
    steps[operators.length] = (entry) => this.#output.add(entry);
    const stepsNamed = (names: readonly string[]): Step => fanOut(names.map((name) => steps[ids.indexOf(name)]));
    for (const index of flowOrder(operators).reverse()) {
      const config = operators[index];
      const errors = new OperatorErrors(context, ids[index], 'on_error' in config && config.on_error.endsWith('quiet'));
      if (config.type === 'router') steps[index] = router(config, stepsNamed, errors);
      else
        steps[index] = this.#step(config, config.output.length ? stepsNamed(config.output) : steps[index + 1], errors);
    }
    this.#first = labelled(labels, steps[0], context);
  }

  consume(batch: Batch): void {
    this.#take(new EntryReader(batch, true));
  }

  /**
   * `consume`, for a batch whose acknowledgement does not own its bytes. The caller may release them afterwards, so
   * they do not stay in memory while `recombine` holds one of their records.
   */
  borrow(batch: Batch): void {
    this.#take(new EntryReader(batch, false));
  }

  /** Passes on all that waits, and all that `recombine` holds. */
  flush(): void {
    this.#backlog.flush();
    this.#flushDue(Infinity);
  }

  /** Called at shutdown. After this call, `recombine` holds no entry for longer than one turn of the event loop. */
  stopHolding(): void {
    this.#isStopping = true;
    this.#setTimer();
  }

  #take(reader: EntryReader): void {
    const { ack } = reader.input;
    if (ack !== this.#chunk) this.#chunkRecords = 0;
    this.#chunk = ack;
    while (!reader.isDone) {
      const room = this.#chunkRecords < MAX_RECORDS_AT_ONCE ? this.#backlog.roomOf(streamOf(ack)) : 0;
      if (room === 0) {
        reader.own();
        this.#backlog.add(reader);
        return;
      }
      this.#chunkRecords += this.#run(reader, room);
      if (this.#recombiners.length === 0) this.#send(streamOf(ack), ack, reader.metadata);
      else this.#sendDeferred(reader);
    }
  }

  #runWaiting(reader: EntryReader, maxBytes: number): void {
    this.#run(reader, maxBytes);
    this.#sendDeferred(reader);
  }

  /** Runs entries until they have made a slice, and returns how many it ran. */
  #run(reader: EntryReader, maxBytes: number): number {
    const output = this.#output;
    // Turn off stack traces. They are never shown, and an error in every record must stay cheap.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    const outer = this.#made.enter();
    let count = 0;
    try {
      for (; !reader.isDone && count < STEP_RECORDS && output.items < STEP_RECORDS && output.bytes < maxBytes; count++)
        this.#runEntry(reader.next());
      for (const recombiner of this.#recombiners) recombiner.endRun(reader.input);
    } catch (error) {
      // The output may hold records of earlier inputs too, and none of those may be answered as stored.
      output.reset();
      for (const { ack } of [reader.input, ...this.#deferred]) ack.fail(refusalOf(error));
    } finally {
      Error.stackTraceLimit = stackTraceLimit;
      this.#made.leave(outer);
    }
    collectHeavyRecords();
    return count;
  }

  #runEntry(entry: Entry): void {
    this.#made.spent = 0;
    this.#first(entry);
    countObjects(this.#made.spent);
  }

  #step(config: Exclude<OperatorConfig, { type: 'router' }>, next: Step, errors: OperatorErrors): Step {
    const applies = config.if ? conditionOf(config.if) : undefined;
    const operation = this.#operation(config, next, errors);
    const sendsOnError = config.on_error.startsWith('send');
    return (entry) => {
      let passesOn = true;
      try {
        if (!applies || applies(entry)) passesOn = operation(entry);
      } catch (error) {
        errors.report(error, config.on_error);
        if (!sendsOnError) errors.dropped.value++;
        passesOn = sendsOnError;
      }
      if (passesOn) next(entry);
    };
  }

  #operation(config: Exclude<OperatorConfig, { type: 'router' }>, next: Step, errors: OperatorErrors): Operation {
    const { clock } = this.#context;
    if (config.type === 'filter') {
      const matches = conditionOf(config.expr);
      return (entry) => {
        if (!matches(entry) || clock.random() >= config.drop_ratio) return true;
        errors.dropped.value++;
        return false;
      };
    }
    if (config.type === 'recombine') return this.#recombineOperation(config, next);
    const step = config.type === 'container' ? containerParser(config) : stepOf(config);
    const then =
      config.type === 'container' ? this.#recombineOperation(containerRecombineSettings(config), next) : () => true;
    return (entry) => {
      step(entry);
      return then(entry);
    };
  }

  #recombineOperation(config: RecombineSettings, next: Step): Operation {
    const recombiner = new Recombiner(config, this.#context.clock, (entry, inputs) => {
      for (const input of inputs) this.#deferred.push(input);
      next(entry);
    });
    this.#recombiners.unshift(recombiner);
    return (entry) => {
      recombiner.add(entry);
      return false;
    };
  }

  #send(stream: unknown, ack: AckHandle, metadata: Metadata): void {
    const { items } = this.#output;
    if (items === 0) return;
    const bytes = this.#output.take();
    ack.own(bytes);
    this.#backlog.sent(stream, ack, bytes.length);
    this.#next.consume({ signal: 'logs', bytes, items, metadata, ack });
  }

  #sendDeferred({ input, metadata }: EntryReader): void {
    this.#deferred.push(deferred(input));
    this.#sendHeld(metadata);
  }

  /**
   * Sends the output under a new acknowledgement, for an input that has waited or a chain that has `recombine`. If such
   * a chain used the input's, each chunk would wait for the next chunk, whose last record is also held. On a busy
   * stream no chunk would ever settle.
   */
  #sendHeld(metadata: Metadata): void {
    const inputs = this.#deferred;
    this.#deferred = [];
    this.#setTimer();
    const last = inputs.at(-1)?.ack;
    if (!last) return;
    const settled = (refusal: Refusal | undefined): void => {
      for (const { allowAnswer } of inputs) allowAnswer(refusal);
      if (!this.#backlog.holds(last)) last.onPartlyStored?.();
    };
    this.#context.withAck({ settled, pressure: last.pressure, order: last.order }, (ack) =>
      this.#send(streamOf(last), ack, metadata),
    );
  }

  #flushDue(now: number): void {
    this.#timer?.cancel();
    this.#timerDueAt = Infinity;
    for (const recombiner of this.#recombiners) recombiner.flushDue(now);
    this.#sendHeld(NO_METADATA);
  }

  #setTimer(): void {
    const { clock } = this.#context;
    const oldest = Math.min(...this.#recombiners.map(({ dueAt }) => dueAt));
    const dueAt = this.#isStopping && oldest < Infinity ? 0 : oldest;
    if (dueAt >= this.#timerDueAt) return;
    this.#timer?.cancel();
    this.#timerDueAt = dueAt;
    this.#timer = clock.after(dueAt - clock.now(), () => this.#flushDue(this.#isStopping ? Infinity : clock.now()));
  }
}

/** Builds the `router` operator. If a route's expression fails on an entry, the next route is tried. */
function router(
  config: ConfigOf<'router'>,
  stepsNamed: (names: readonly string[]) => Step,
  errors: OperatorErrors,
): Step {
  const routes = config.routes.map(({ expr, attributes, output }) => ({
    matches: conditionOf(expr),
    label: labeller('attributes', attributes),
    next: stepsNamed(output),
  }));
  const otherwise: Step = config.default.length > 0 ? stepsNamed(config.default) : () => errors.dropped.value++;
  return (entry) => {
    for (const { matches, label, next } of routes) {
      let isTaken = false;
      try {
        isTaken = matches(entry);
        if (isTaken) label(entry);
      } catch (error) {
        errors.report(error, isTaken ? 'send' : 'next route');
      }
      if (isTaken) return next(entry);
    }
    return otherwise(entry);
  };
}
