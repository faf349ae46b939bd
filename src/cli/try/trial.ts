// Runs one pipeline's real receiver, operators and processors on this thread, with no listener, queue or exporter.
import { Logger, type LogLine } from '../../base/telemetry/log.ts';
import type { GraphContext, Receiver, ReceiverContext, Running } from '../../contract/runtime.ts';
import { Ack, type Admitter, withAck } from '../../engine/delivery/ack.ts';
import { Host } from '../../engine/host.ts';
import type { ComponentPlan } from '../../engine/plan/plan.ts';
import { guardedInput, pass } from '../../engine/shard/edges.ts';
import { OperatorChain } from '../../languages/operators/chain.ts';
import type { OperatorConfig } from '../../languages/operators/config.ts';
import type { Consumer, Metadata } from '../../otlp/batch.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import { type Request, recordsOf } from './sample.ts';

const LOG_SETTINGS = { level: 'warn', sampling: { enabled: false, tick: 0, initial: 0, thereafter: 0 } } as const;
const ALWAYS_ROOM: Admitter = { admit: (ack) => ack.release() };
const ENDS = { peer: { ip: '127.0.0.1', port: 0 }, local: { ip: '127.0.0.1', port: 0 } };

/** What happened to one record. A result with no `before` has the records that components still held at the end. */
export interface Result {
  readonly before?: Request;
  readonly after: Request[];
  readonly warnings: LogLine[];
  /** The last step that was given anything. */
  reached?: string;
  isHeld?: boolean;
  refusal?: Refusal;
}

const operatorsOf = ({ config }: ComponentPlan): readonly OperatorConfig[] =>
  (config as { operators?: OperatorConfig[] }).operators ?? [];

export class Trial {
  readonly #host: Host;
  readonly #signal: Signal;
  /** Upstream first. */
  readonly #stages: Running[] = [];
  #chain: OperatorChain | undefined;
  #result: Result = { after: [], warnings: [] };
  #head: Consumer = { consume: (batch) => this.#result.after.push(...recordsOf(batch)) };

  constructor(signal: Signal) {
    const log = new Logger(LOG_SETTINGS, (line) => this.#result.warnings.push(line));
    this.#host = new Host({ role: 'shard', index: 0, count: 1 }, log, () => {});
    this.#signal = signal;
  }

  /** Starts the processors and operators. Returns the warnings that were logged before the first record. */
  async build(receiver: ComponentPlan | undefined, processors: readonly ComponentPlan[]): Promise<LogLine[]> {
    for (const plan of processors.toReversed()) {
      const running = await this.#host.start<Running['component'] & Consumer, GraphContext>(
        plan,
        this.#context(plan),
        this.#head,
      );
      this.#stages.unshift(running);
      this.#putFirst(plan.id, running.component);
    }
    if (receiver && operatorsOf(receiver).length > 0) {
      this.#chain = new OperatorChain(operatorsOf(receiver), this.#context(receiver), this.#head);
      this.#putFirst(`the operators of ${receiver.id}`, this.#chain);
    }
    return this.#result.warnings;
  }

  /** The requests that the receiver parses from the bytes, before its operators run. */
  async receive(plan: ComponentPlan, bytes: Buffer, path: string): Promise<Request[]> {
    const requests: Request[] = [];
    const output = (): Consumer => ({
      consume: (batch) => requests.push({ ...batch, bytes: Buffer.from(batch.bytes) }),
    });
    const context: ReceiverContext = { ...this.#context(plan), signals: ['logs'], output };
    const { create } = await import(plan.module);
    const receiver: Receiver = await create({ ...(plan.config as object), operators: [] }, context);
    const ack = new Ack(ALWAYS_ROOM, () => {});
    ack.enter();
    if (receiver.sample) receiver.sample(bytes, path, ack);
    else if (receiver.openStream) {
      const session = receiver.openStream(ENDS);
      session.data(bytes, ack);
      session.end('closed', ack);
    } else {
      for (const line of bytes.toString('latin1').split('\n').filter(Boolean))
        receiver.datagrams?.(
          { bytes: Buffer.from(line, 'latin1'), lengths: [line.length], peers: [ENDS.peer], local: ENDS.local },
          ack,
        );
    }
    ack.leave();
    return requests;
  }

  async run(before: Request, metadata: Metadata): Promise<Result> {
    const result: Result = { before, after: [], warnings: [], isHeld: true };
    this.#result = result;
    await new Promise<void>((leftGraph) => {
      const admit = (ack: Ack): void => {
        ack.release();
        leftGraph();
      };
      const ack = new Ack({ admit }, (refusal) => Object.assign(result, { refusal, isHeld: false }));
      pass(this.#head, { ...before, metadata, ack }, this.#host.log);
    });
    return result;
  }

  async finish(): Promise<Result> {
    this.#result = { after: [], warnings: [] };
    this.#chain?.flush();
    for (const stage of this.#stages) await this.#host.stop(stage);
    return this.#result;
  }

  #context(plan: ComponentPlan): GraphContext & { signal: Signal } {
    return {
      ...this.#host.context(plan),
      withAck: ({ settled }, send) => withAck(ALWAYS_ROOM, { settled }, send),
      signal: this.#signal,
    };
  }

  #putFirst(name: string, step: Consumer): void {
    const consume: Consumer['consume'] = (batch) => {
      this.#result.reached = name;
      step.consume(batch);
    };
    this.#head = guardedInput({ consume }, this.#host.log);
  }
}
