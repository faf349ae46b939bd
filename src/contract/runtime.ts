// What a component's module exports, and what it is given. Each thread that runs a component has its own instance.

import type { Clock } from '../base/clock.ts';
import type { FileSystem } from '../base/file-system.ts';
import type { Logger } from '../base/telemetry/log.ts';
import type { Metrics } from '../base/telemetry/metrics.ts';
import type { AckHandle, WithAck } from '../otlp/ack-handle.ts';
import type { Batch, Consumer } from '../otlp/batch.ts';
import type { Signal } from '../otlp/signal.ts';
import type { ViewConsumer } from '../otlp/view/processor.ts';
import type { EncodingRoom } from './encoding-room.ts';
import type { ExportRequest } from './export-request.ts';
import type { GatewayState } from './gateway.ts';
import type { Lifecycle } from './lifecycle.ts';
import type { Datagrams, InboundRequest, Reply, StreamEnd, StreamInfo } from './listener.ts';
import type { Outcome } from './outcome.ts';
import type { Status } from './status.ts';

export interface ThreadInfo {
  readonly role: 'main' | 'shard' | 'solo';
  /** This thread's number among the `count` with its role. */
  readonly index: number;
  readonly count: number;
}

export interface Context {
  /** `type[/name]`, as in the config. */
  readonly id: string;
  readonly thread: ThreadInfo;
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly status: Status;
  readonly clock: Clock;
  /** On the main thread only. */
  readonly gateway?: GatewayState;
  /** A started extension that the config names through `extensionRef`. */
  extension<T>(id: string): T;
}

export interface Running<T extends Lifecycle = Lifecycle, C extends Context = Context> {
  readonly component: T;
  readonly context: C;
}

export interface GraphContext extends Context {
  readonly withAck: WithAck;
}

export interface ReceiverContext extends GraphContext {
  /** The signals of the pipelines that use it. */
  readonly signals: readonly Signal[];
  /**
   * The input of those pipelines. Items are counted under `transport`. It never throws: a failure settles the batch's
   * `ack`.
   */
  output(transport: string): Consumer;
}

/** A receiver's state for one connection. */
export interface StreamSession {
  /**
   * The memory that the session keeps between chunks, such as a partial frame, at its allocated size. The engine reads
   * it after each chunk, and charges it to the connection.
   */
  readonly heldBytes?: number;
  /** The session may keep the bytes. Returns what to answer once `ack` has settled without a refusal. */
  data(bytes: Buffer, ack: AckHandle): Reply | undefined;
  /**
   * Called after each `data`. A session whose chunk has grown large may stop early, and return the rest here in a
   * buffer of its own. The rest comes back as the next chunk, once there is memory for it.
   */
  takeUnread?(): Buffer | undefined;
  /** Passes on the unfinished frame as it is, because it has stood still and other senders need its memory. */
  flush?(ack: AckHandle): void;
  end(reason: StreamEnd, ack: AckHandle): void;
  /**
   * For a reload: ends the session, and returns the unparsed bytes that the next session must begin with. Returns
   * undefined if the session cannot end at this point.
   */
  handOver?(): Buffer | undefined;
}

/**
 * A receiver has the methods that its listeners need. What a method sends under its `ack` is admitted when it returns.
 */
export interface Receiver extends Lifecycle {
  /** Returns what to answer once `ack` has settled without a refusal, or throws a RefusalError. */
  request?(request: InboundRequest, ack: AckHandle): Reply | undefined | Promise<Reply | undefined>;
  openStream?(info: StreamInfo): StreamSession;
  datagrams?(datagrams: Datagrams, ack: AckHandle): void;
  /** For `sluice try`, in a receiver that has no listeners: takes the bytes as the whole of a file. */
  sample?(bytes: Buffer, path: string, ack: AckHandle): void;
}

export interface PipelineContext extends GraphContext {
  /** The signal of the batches that the component is given. */
  readonly signal: Signal;
}

export interface Processor extends Lifecycle, ViewConsumer {}

/** The failure that an exporter on this thread reports. */
export interface ExporterFailure {
  readonly error: string;
  /** The exporter has data to retry, so it will notice by itself when its backend has recovered. */
  readonly isRetrying: boolean;
}

export interface ConnectorOutput extends Consumer {
  readonly pipeline: string;
  readonly signal: Signal;
  /** The present failures of the exporters that the pipeline leads to. */
  failures(): ExporterFailure[];
}

/** The items of a request that go to one destination. */
export interface RoutedItems {
  readonly destination: string;
  readonly bytes: Buffer;
  readonly items: number;
}

/** Chooses, after the queue, where each item goes. */
export interface Router {
  /** Splits the data by destination. When there is no destination, it returns all of it with the destination ''. */
  route(data: Pick<Batch, 'signal' | 'bytes' | 'items'>): RoutedItems[];
  readonly destinations: readonly string[];
  /** Calls the listener when the routes change, until the returned function is called. */
  watch(listener: () => void): () => void;
}

/** An exporter only sends. Queue, batch, retry, timeout and counting are done for it. */
export interface Exporter extends Lifecycle {
  /** If this throws, the request is retried. */
  send(request: ExportRequest): Promise<Outcome>;
  readonly router?: Router;
  /** The exporter sends `request.gzip()`, so a request that arrived as gzip is queued without being inflated. */
  readonly sendsGzip?: boolean;
  /** Set by an exporter whose encodings can be far larger than the stored bytes. */
  readonly encodingRoom?: EncodingRoom;
}

/** Small values that outlive the process, such as offsets. Calls take effect in the order made. */
export interface State {
  get(key: string): Promise<Buffer | undefined>;
  /** Resolves once it is durable. A crash leaves the old value or the new, never a mixture. */
  set(key: string, value: Buffer): Promise<void>;
  delete(key: string): Promise<void>;
}

/** An extension that provides `state`. */
export interface StateStorage extends Lifecycle {
  /** Each component ID has keys of its own. Only one thread may write a key. */
  state(owner: string): State;
}

/** An extension that provides `storage`: a place on disk, in which the engine keeps exporters' queues. */
export interface Storage extends Lifecycle {
  /** Locked for this process. */
  readonly directory: string;
  readonly fs: FileSystem;
  /** The size at which a queue begins a new segment file. */
  readonly segmentBytes: number;
  readonly log: Logger;
}

type Made<T> = T | Promise<T>;

export type CreateReceiver<Config> = (config: Config, context: ReceiverContext) => Made<Receiver>;
export type CreateProcessor<Config> = (config: Config, context: PipelineContext, next: Consumer) => Made<Processor>;
/** Called once for each signal that the connector is given. */
export type CreateConnector<Config> = (
  config: Config,
  context: PipelineContext,
  outputs: readonly ConnectorOutput[],
) => Made<Processor>;
/** One instance serves all signals. */
export type CreateExporter<Config> = (config: Config, context: Context) => Made<Exporter>;
export type CreateExtension<Config, Extension extends Lifecycle = Lifecycle> = (
  config: Config,
  context: Context,
) => Made<Extension>;
