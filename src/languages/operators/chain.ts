// Runs batches of logs through a list of operators. It does no I/O, and passes its output on before it returns.

import type { Timer } from '../../base/clock.ts';
import type { GraphContext } from '../../contract/runtime.ts';
import type { AckHandle } from '../../otlp/ack-handle.ts';
import { type Batch, type Consumer, type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { View } from '../../otlp/view/view.ts';
import type { ConfigOf, OperatorConfig } from './config.ts';
import { containerJoining, containerParser } from './container.ts';
import { Entry, type Step } from './entry.ts';
import { conditionOf, labeller } from './expressions.ts';
import { allOf } from './extractors.ts';
import { Faults } from './faults.ts';
import { encodeEntries } from './grouping.ts';
import { type Deferred, deferred, type Joining, Recombiner } from './recombine.ts';
import { flowOrder, idsOf } from './routes.ts';
import { stepOf } from './steps.ts';

/** A receiver's own `attributes` and `resource`, where they have expressions. */
type Labels = Partial<Record<'attributes' | 'resource', Readonly<Record<string, string>>>>;
/** Returns whether the entry goes on from here. */
type Work = (entry: Entry) => boolean;

function fanOut(steps: readonly Step[]): Step {
  if (steps.length === 1) return steps[0];
  return (entry) => {
    for (const [index, step] of steps.entries()) step(index < steps.length - 1 ? entry.fork() : entry);
  };
}

function labelled({ attributes = {}, resource = {} }: Labels, next: Step, context: GraphContext): Step {
  if (Object.keys({ ...attributes, ...resource }).length === 0) return next;
  const label = allOf([labeller('attributes', attributes), labeller('resource', resource)]);
  const faults = new Faults(context, 'attributes and resource', false);
  return (entry) => {
    try {
      label(entry);
    } catch (error) {
      faults.report(error, 'send');
    }
    next(entry);
  };
}

export class OperatorChain implements Consumer {
  readonly #context: GraphContext;
  readonly #next: Consumer;
  readonly #first: Step;
  /** Upstream first. */
  readonly #recombiners: Recombiner[] = [];
  /** What the current run has put out, and the holds to release once that is stored. */
  #output: Entry[] = [];
  #deferred: Deferred[] = [];
  #timer: Timer | undefined;
  #timerDueAt = Infinity;
  #isStopping = false;

  constructor(operators: readonly OperatorConfig[], context: GraphContext, next: Consumer, labels: Labels = {}) {
    this.#context = context;
    this.#next = next;
    const ids = idsOf(operators);
    const steps: Step[] = [];
    steps[operators.length] = (entry) => this.#output.push(entry);
    const stepsNamed = (names: readonly string[]): Step => fanOut(names.map((name) => steps[ids.indexOf(name)]));
    for (const index of flowOrder(operators).reverse()) {
      const config = operators[index];
      const faults = new Faults(context, ids[index], 'on_error' in config && config.on_error.endsWith('quiet'));
      if (config.type === 'router') steps[index] = router(config, stepsNamed, faults);
      else
        steps[index] = this.#step(config, config.output.length ? stepsNamed(config.output) : steps[index + 1], faults);
    }
    this.#first = labelled(labels, steps[0], context);
  }

  consume(batch: Batch): void {
    const inputs = [batch];
    // An error in every record must stay cheap, and no stack is ever shown.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    try {
      for (const { resource, children: scopes } of new View(batch).root.children) {
        const { attributes } = resource;
        for (const scope of scopes) for (const log of scope.children) this.#first(new Entry(log, attributes, inputs));
      }
    } finally {
      Error.stackTraceLimit = stackTraceLimit;
    }
    if (this.#recombiners.length === 0) this.#send(batch.ack, batch.metadata);
    else {
      for (const recombiner of this.#recombiners) recombiner.makeRoomAfter(batch);
      this.#deferred.push(deferred(batch));
      this.#sendHeld(batch.metadata);
    }
  }

  /** Passes on all that `recombine` holds. */
  flush(): void {
    this.#flushDue(Infinity);
  }

  /** From now on, nothing is held past a turn of the event loop. */
  hurry(): void {
    this.#isStopping = true;
    this.#setTimer();
  }

  #step(config: Exclude<OperatorConfig, { type: 'router' }>, next: Step, faults: Faults): Step {
    const applies = config.if ? conditionOf(config.if) : undefined;
    const work = this.#work(config, next, faults);
    const sendsOnError = config.on_error.startsWith('send');
    return (entry) => {
      let goesOn = true;
      try {
        if (!applies || applies(entry)) goesOn = work(entry);
      } catch (error) {
        faults.report(error, config.on_error);
        if (!sendsOnError) faults.dropped.value++;
        goesOn = sendsOnError;
      }
      if (goesOn) next(entry);
    };
  }

  #work(config: Exclude<OperatorConfig, { type: 'router' }>, next: Step, faults: Faults): Work {
    const { clock } = this.#context;
    if (config.type === 'filter') {
      const matches = conditionOf(config.expr);
      return (entry) => {
        if (!matches(entry) || clock.random() >= config.drop_ratio) return true;
        faults.dropped.value++;
        return false;
      };
    }
    if (config.type === 'recombine') return this.#joiner(config, next);
    const step = config.type === 'container' ? containerParser(config) : stepOf(config);
    const then = config.type === 'container' ? this.#joiner(containerJoining(config), next) : () => true;
    return (entry) => {
      step(entry);
      return then(entry);
    };
  }

  #joiner(config: Joining, next: Step): Work {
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

  #send(ack: AckHandle, metadata: Metadata): void {
    const entries = this.#output;
    if (entries.length === 0) return;
    this.#output = [];
    const bytes = encodeEntries(entries);
    ack.own(bytes);
    this.#next.consume({ signal: 'logs', bytes, items: entries.length, metadata, ack });
  }

  /**
   * The output gets an acknowledgement of its own. Under the input's, each chunk would wait for the next, whose last
   * record is held in turn, and on a busy stream none would ever settle.
   */
  #sendHeld(metadata: Metadata): void {
    const inputs = this.#deferred;
    this.#deferred = [];
    this.#setTimer();
    const last = inputs.at(-1)?.ack;
    if (!last) return;
    const settled = (refusal: Refusal | undefined): void => {
      for (const { allowAnswer } of inputs) allowAnswer(refusal);
      last.onPartlyStored?.();
    };
    this.#context.withAck({ settled, pressure: last.pressure, order: last.order }, (ack) => this.#send(ack, metadata));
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

/** A route that fails on an entry is passed over. */
function router(config: ConfigOf<'router'>, stepsNamed: (names: readonly string[]) => Step, faults: Faults): Step {
  const routes = config.routes.map(({ expr, attributes, output }) => ({
    matches: conditionOf(expr),
    label: labeller('attributes', attributes),
    next: stepsNamed(output),
  }));
  const otherwise: Step = config.default.length > 0 ? stepsNamed(config.default) : () => faults.dropped.value++;
  return (entry) => {
    for (const { matches, label, next } of routes) {
      let isTaken = false;
      try {
        isTaken = matches(entry);
        if (isTaken) label(entry);
      } catch (error) {
        faults.report(error, isTaken ? 'send' : 'next route');
      }
      if (isTaken) return next(entry);
    }
    return otherwise(entry);
  };
}
