// Where data enters a worker. Once the gate has memory for a request, stream chunk or forwarded batch, the inbox gives
// it an acknowledgement, passes it to its receiver or node, and answers the main thread when that settles.
import { type Answer, type InboundRequest, isRefusal, type Reply } from '../../contract/listener.ts';
import type { Receiver } from '../../contract/runtime.ts';
import type { Sender } from '../../net/budget-accounts.ts';
import { inflatedSize } from '../../net/compression/codecs.ts';
import { OVERLOADED } from '../../net/request/body.ts';
import { accountKey } from '../../net/request/sender-key.ts';
import type { Pressure } from '../../otlp/ack-handle.ts';
import { NO_METADATA } from '../../otlp/batch.ts';
import { lease, releaseBuffer } from '../../otlp/lease.ts';
import { Code, type Refusal, unavailable } from '../../otlp/refusal.ts';
import { Ack } from '../delivery/ack.ts';
import { asBuffer, type FromWorker, type ToWorker, type Work } from '../messages.ts';
import type { CurrentWork } from '../poison/current-work.ts';
import { failWith } from './edges.ts';
import type { Graphs } from './graphs.ts';
import { Streams } from './streams.ts';
import { type GateSettings, Job, type JobRunner, WorkGate } from './work-gate.ts';
import type { WorkerContext } from './worker-context.ts';

const CANCELLED: Refusal = { code: Code.CANCELLED, message: 'the sender left', retryAfterMs: 0 };
const CLOSED = unavailable('the connection is closed, because its receiver could not take it');
/** The account of forwarded batches, and of the chunks of connections that are closed. */
const NO_RECEIVER = '';
/** A request's account has a key of 0 or more, and a connection's has one below this. */
const DATAGRAMS_KEY = -1;

/** Cloning gives metadata a prototype, and turns `NO_METADATA` into a different empty object. This undoes both. */
const restoredMetadata = (metadata: InboundRequest['metadata']): InboundRequest['metadata'] => {
  for (const _ in metadata) return Object.assign(Object.create(null), metadata);
  return NO_METADATA;
};

/** A chunk that is run in several parts. It is answered when the last of them has settled. */
interface SplitChunk {
  unsettled: number;
  answer: Answer;
}

export class Inbox implements JobRunner {
  readonly gate: WorkGate;
  readonly #graphs: Graphs;
  readonly #worker: WorkerContext;
  readonly #currentWork: CurrentWork;
  readonly #send: (message: FromWorker) => void;
  readonly #requests = new Map<number, Job>();
  readonly #splitChunks = new Map<number, SplitChunk>();
  readonly #streams: Streams;

  constructor(
    graphs: Graphs,
    worker: WorkerContext,
    settings: GateSettings & { readonly currentWork: CurrentWork },
    send: (message: FromWorker) => void,
  ) {
    this.gate = new WorkGate(settings, this);
    this.#graphs = graphs;
    this.#streams = new Streams(graphs, worker, (stream) => send({ kind: 'close', stream }));
    this.#worker = worker;
    this.#currentWork = settings.currentWork;
    this.#send = send;
  }

  receive(message: ToWorker): void {
    if (message.kind === 'done') this.#worker.remote.answered(message.id, message.answer);
    else if (message.kind === 'cancel') this.#cancel(this.#requests.get(message.id), message.reason === 'left');
    else if (message.kind === 'open') this.#streams.open(message.stream, message.receiver, message.info);
    else this.#enter(message.id, message);
  }

  run(job: Job): void {
    const { work } = job;
    if (work.kind === 'request' || work.kind === 'batch') this.#currentWork.beginIncoming(job.id);
    if (work.kind === 'request') this.#request(job, work.receiver, work.request);
    else this.#work(job, work);
    this.#currentWork.end();
    if (job.ack?.hasLeftGraph) job.leftGraph();
  }

  refuse({ id, work }: Job, refusal: Refusal): void {
    this.#requests.delete(id);
    this.#answer(id, refusal);
    if (work.kind !== 'request') return;
    lease(work.request.body);
    releaseBuffer(work.request.body);
  }

  refuseIfWaiting({ ack, work }: Job, refusal: Refusal): boolean {
    return work.kind === 'request' && ack !== undefined && this.#worker.admission.refuseIfWaiting(ack, refusal);
  }

  #cancel(job: Job | undefined, hasLeft: boolean): void {
    const refusal = hasLeft ? CANCELLED : OVERLOADED;
    if (!job) return;
    if (!job.ack) {
      this.gate.drop(job);
      this.refuse(job, refusal);
    } else if (!this.refuseIfWaiting(job, refusal) && hasLeft) job.ack.fail(refusal);
  }

  #sender(receiver: string, key: number): Sender {
    const { budget } = this.gate;
    return budget.sender(budget.receiver(receiver), key, key < 0);
  }

  #enter(id: number, work: Work): void {
    const { gate } = this;
    if (work.kind === 'request') {
      const { body, encoding, maxBytes, sender = 0 } = work.request;
      const inflated = inflatedSize(encoding, body, maxBytes);
      const account = this.#sender(work.receiver, accountKey(sender, inflated || body.length));
      const job = new Job(gate, id, work, account, body.length, inflated);
      this.#requests.set(id, job);
      gate.enter(job);
    } else if (work.kind === 'batch') {
      // It never waits. Its request holds memory on another worker, so two workers could wait for each other.
      this.run(new Job(gate, id, work, this.#sender(NO_RECEIVER, 0), 0));
    } else if (work.kind === 'datagrams') {
      gate.enter(new Job(gate, id, work, this.#sender(work.receiver, DATAGRAMS_KEY), work.datagrams.bytes.length));
    } else {
      const receiver = this.#streams.receiverOf(work.stream) ?? NO_RECEIVER;
      const bytes = work.kind === 'data' ? work.bytes.length : 0;
      gate.enter(new Job(gate, id, work, this.#sender(receiver, DATAGRAMS_KEY - 1 - work.stream), bytes));
    }
  }

  #receiver(id: string, method: keyof Receiver): Required<Receiver> {
    const receiver = this.#graphs.receiver(id, method);
    if (!receiver) throw new Error(`receiver ${id} has a listener but no ${method} method`);
    return receiver as Required<Receiver>;
  }

  #request(job: Job, receiver: string, request: InboundRequest): void {
    const { admission, host } = this.#worker;
    let reply: Reply | undefined;
    const ack = new Ack(admission, (refusal) => {
      this.#requests.delete(job.id);
      this.#answer(job.id, refusal ?? reply);
      job.settled(!refusal);
    });
    const finish = (result: Reply | undefined): void => {
      reply = result;
      ack.leave();
    };
    const fail = (error: unknown): void => {
      failWith(ack, error, host.log);
      ack.leave();
    };
    const body = asBuffer(request.body);
    job.ack = ack;
    ack.watcher = job;
    ack.received = body.buffer;
    ack.enter();
    let result: ReturnType<Required<Receiver>['request']>;
    try {
      result = this.#receiver(receiver, 'request').request(
        { ...request, body, metadata: restoredMetadata(request.metadata) },
        ack,
      );
    } catch (error) {
      fail(error);
      return;
    }
    if (result instanceof Promise) result.then(finish, fail);
    else finish(result);
  }

  #work(job: Job, work: Exclude<Work, { kind: 'request' }>): void {
    const pressure: Pressure = work.kind === 'batch' ? work.batch.pressure : 'wait';
    const order =
      work.kind === 'batch'
        ? `${work.batch.from} ${work.batch.node}`
        : work.kind === 'datagrams'
          ? work.receiver
          : this.#streams.get(work.stream);
    let reply: Reply | undefined;
    const ack = new Ack(
      this.#worker.admission,
      (refusal) => {
        if (work.kind === 'data') this.#answerChunk(job.id, work.stream, refusal ?? reply);
        else this.#answer(job.id, refusal ?? reply);
        job.settled(!refusal);
      },
      pressure,
      pressure === 'wait' ? order : undefined,
    );
    job.ack = ack;
    ack.watcher = job;
    ack.enter();
    try {
      if (work.kind === 'data') reply = this.#data(job, work.stream, asBuffer(work.bytes), ack);
      else this.#run(work, ack);
    } catch (error) {
      failWith(ack, error, this.#worker.host.log);
    }
    ack.leave();
  }

  #data({ id, sender }: Job, stream: number, bytes: Buffer, ack: Ack): Reply | undefined {
    const session = this.#streams.get(stream);
    if (!session) {
      ack.fail(CLOSED);
      return undefined;
    }
    if (bytes.length === 0) return void session.flush?.(ack);
    ack.received = bytes.buffer;
    const reply = session.data(bytes, ack);
    const unread = session.takeUnread?.();
    if (unread) {
      const split = this.#splitChunks.get(id) ?? { unsettled: 1, answer: undefined };
      split.unsettled++;
      this.#splitChunks.set(id, split);
      this.gate.enterFirst(new Job(this.gate, id, { kind: 'data', stream, bytes: unread }, sender, unread.length));
    }
    return reply;
  }

  #run(work: Exclude<Work, { kind: 'request' | 'data' }>, ack: Ack): void {
    if (work.kind === 'end') {
      const session = this.#streams.get(work.stream);
      this.#streams.delete(work.stream);
      session?.end(work.reason, ack);
    } else if (work.kind === 'datagrams') {
      this.#receiver(work.receiver, 'datagrams').datagrams(
        { ...work.datagrams, bytes: asBuffer(work.datagrams.bytes) },
        ack,
      );
    } else {
      const { node, signal, items, metadata } = work.batch;
      const bytes = asBuffer(work.batch.bytes);
      const consumer = this.#graphs.node(node);
      ack.own(bytes);
      if (consumer) consumer.consume({ signal, bytes, items, metadata: restoredMetadata(metadata), ack });
      else ack.fail(unavailable(`${node} is not running`));
    }
  }

  #answerChunk(id: number, stream: number, answer: Answer): void {
    const split = this.#splitChunks.get(id);
    if (split) {
      if (!isRefusal(split.answer)) split.answer = answer ?? split.answer;
      if (--split.unsettled > 0) return;
      this.#splitChunks.delete(id);
    }
    this.#send({ kind: 'done', id, answer: split ? split.answer : answer, heldBytes: this.#streams.heldBytes(stream) });
  }

  #answer(id: number, answer: Answer): void {
    this.#send({ kind: 'done', id, answer });
  }
}
