// Where data enters a worker. The inbox gives each request, stream chunk or forwarded batch an acknowledgement, passes
// it to its receiver or node, and answers the main thread when the acknowledgement settles.
import type { Answer, InboundRequest, Reply } from '../../contract/listener.ts';
import type { Receiver } from '../../contract/runtime.ts';
import type { Pressure } from '../../otlp/ack-handle.ts';
import { NO_METADATA } from '../../otlp/batch.ts';
import { Code, type Refusal, unavailable } from '../../otlp/refusal.ts';
import { Ack } from '../delivery/ack.ts';
import { asBuffer, type FromWorker, type ToWorker, type Work } from '../messages.ts';
import { failWith } from './edges.ts';
import type { Graphs } from './graphs.ts';
import { Streams } from './streams.ts';
import type { WorkerContext } from './worker-context.ts';

const CANCELLED: Refusal = { code: Code.CANCELLED, message: 'the sender left', retryAfterMs: 0 };
const CLOSED = unavailable('the connection is closed, because its receiver could not take it');
const TOO_BUSY = unavailable('the shard has too many inflated bytes in flight (service::sharding::max_in_flight_mib)');

/** Cloning gives metadata a prototype, and turns `NO_METADATA` into a different empty object. This undoes both. */
const restoredMetadata = (metadata: InboundRequest['metadata']): InboundRequest['metadata'] => {
  for (const _ in metadata) return Object.assign(Object.create(null), metadata);
  return NO_METADATA;
};

export class Inbox {
  readonly #graphs: Graphs;
  readonly #worker: WorkerContext;
  readonly #maxInFlightBytes: number;
  readonly #send: (message: FromWorker) => void;
  readonly #requests = new Map<number, Ack>();
  readonly #streams: Streams;

  constructor(graphs: Graphs, worker: WorkerContext, maxInFlightBytes: number, send: (message: FromWorker) => void) {
    this.#graphs = graphs;
    this.#streams = new Streams(graphs, worker, (stream) => send({ kind: 'close', stream }));
    this.#worker = worker;
    this.#maxInFlightBytes = maxInFlightBytes;
    this.#send = send;
  }

  receive(message: ToWorker): void {
    if (message.kind === 'done') this.#worker.remote.answered(message.id, message.answer);
    else if (message.kind === 'cancel') this.#requests.get(message.id)?.fail(CANCELLED);
    else if (message.kind === 'open') this.#streams.open(message.stream, message.receiver, message.info);
    else if (message.kind === 'request') this.#request(message.id, message.receiver, message.request);
    else this.#work(message.id, message);
  }

  #receiver(id: string, method: keyof Receiver): Required<Receiver> {
    const receiver = this.#graphs.receiver(id, method);
    if (!receiver) throw new Error(`receiver ${id} has a listener but no ${method} method`);
    return receiver as Required<Receiver>;
  }

  #request(id: number, receiver: string, request: InboundRequest): void {
    const { admission, inFlight, host } = this.#worker;
    if (inFlight.bytes > this.#maxInFlightBytes) {
      this.#answer(id, TOO_BUSY);
      return;
    }
    let reply: Reply | undefined;
    const ack = new Ack(admission, (refusal) => {
      this.#requests.delete(id);
      this.#answer(id, refusal ?? reply);
    });
    const finish = (result: Reply | undefined): void => {
      reply = result;
      ack.leave();
    };
    const fail = (error: unknown): void => {
      failWith(ack, error, host.log);
      ack.leave();
    };
    this.#requests.set(id, ack);
    ack.received = request.body.buffer;
    ack.enter();
    let result: ReturnType<Required<Receiver>['request']>;
    try {
      result = this.#receiver(receiver, 'request').request(
        { ...request, body: asBuffer(request.body), metadata: restoredMetadata(request.metadata) },
        ack,
      );
    } catch (error) {
      fail(error);
      return;
    }
    if (result instanceof Promise) result.then(finish, fail);
    else finish(result);
  }

  #work(id: number, work: Exclude<Work, { kind: 'request' }>): void {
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
      (refusal) => this.#answer(id, refusal ?? reply),
      pressure,
      pressure === 'wait' ? order : undefined,
    );
    if (work.kind === 'data') ack.received = work.bytes.buffer;
    ack.enter();
    try {
      if (work.kind === 'data') reply = this.#data(work.stream, asBuffer(work.bytes), ack);
      else this.#run(work, ack);
    } catch (error) {
      failWith(ack, error, this.#worker.host.log);
    }
    ack.leave();
  }

  #data(stream: number, bytes: Buffer, ack: Ack): Reply | undefined {
    const session = this.#streams.get(stream);
    if (!session) ack.fail(CLOSED);
    return session?.data(bytes, ack);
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
      const { node, signal, bytes, items, metadata } = work.batch;
      const consumer = this.#graphs.node(node);
      if (consumer)
        consumer.consume({ signal, bytes: asBuffer(bytes), items, metadata: restoredMetadata(metadata), ack });
      else ack.fail(unavailable(`${node} is not running`));
    }
  }

  #answer(id: number, answer: Answer): void {
    this.#send({ kind: 'done', id, answer });
  }
}
