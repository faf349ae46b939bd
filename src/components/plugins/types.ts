// The types that plugins are written against. They use no internal type, so that the gateway's internals can change.
import type { z } from 'zod';

export type Signal = 'logs' | 'traces' | 'metrics';

/** OTLP's AnyValue. An integer is a `bigint`, and a `number` is a double. */
export type Value = null | string | boolean | bigint | number | Uint8Array | Value[] | { [key: string]: Value };

export interface Attributes {
  /** Returns a copy. To change a map or a list, `set` it again. */
  get(key: string): Value | undefined;
  set(key: string, value: Value): void;
  delete(key: string): boolean;
  keys(): string[];
}

/** A log record, a span or a data point. Only the fields that are read are decoded. It is valid for one call. */
export interface Item {
  readonly signal: Signal;
  readonly attributes: Attributes;
  /** Shared with the other items of its resource. */
  readonly resource: Attributes;
  /** Its request's headers, by lower-case name, if the receiver has `include_metadata`. */
  readonly metadata: Readonly<Record<string, string>>;
  /**
   * Reads a field by its OTLP/JSON name, such as `body` or `severityNumber`. A data point also has its metric's fields.
   */
  get(field: string): Value;
  set(field: string, value: Value): void;
  drop(): void;
}

type Write = (message: string, fields?: Readonly<Record<string, string | number | boolean>>) => void;

export interface Context {
  /** `type[/name]`, as in the config. */
  readonly id: string;
  readonly log: { readonly debug: Write; readonly info: Write; readonly warn: Write; readonly error: Write };
  /** Shows an error in the component's status. Call it with no argument to clear the error. */
  report(error?: string): void;
}

export interface ReceiverContext extends Context {
  /** The signals of the pipelines that use it. */
  readonly signals: readonly Signal[];
  /**
   * Takes an OTLP export request, as protobuf or as the object of its JSON. It resolves once every exporter has stored
   * the data, and waits while a queue is full. It rejects with an `EmitError`.
   */
  emit(signal: Signal, request: Uint8Array | object): Promise<Emitted>;
}

export interface Emitted {
  readonly items: number;
  /** Invalid items, which were left out. */
  readonly rejectedItems: number;
}

export interface EmitError extends Error {
  /** Whether emitting the same data again later may succeed. */
  readonly isRetryable: boolean;
}

/** `start` and `stop` must each finish within 30 seconds, like `create`. */
export interface Lifecycle {
  /** If this throws, the gateway does not start, or the reload is not applied. */
  start?(): Promise<void> | void;
  stop?(): Promise<void> | void;
}

export interface Processor extends Lifecycle {
  /** It must not be asynchronous: to ask another service, define a lookup source. */
  process(item: Item): void;
}

/** One attempt to send a batch. */
export interface Batch {
  readonly signal: Signal;
  readonly items: number;
  /** The values of `sending_queue::batch::partition::metadata_keys`. */
  readonly metadata: Readonly<Record<string, string>>;
  /** Aborted at the exporter's `timeout`, and when the gateway stops. */
  readonly abortSignal: AbortSignal;
  /** The OTLP export request. */
  protobuf(): Uint8Array;
  /** The same, as the text of OTLP/JSON. */
  json(): string;
}

/**
 * Says that the backend will never accept this data. The batch is then split, and the bad items become dead letters.
 */
export interface Rejection {
  readonly rejected: string;
}

export interface Exporter extends Lifecycle {
  /**
   * Resolve with nothing once the batch is delivered. If this throws, or gives anything but a `Rejection`, it is
   * retried.
   */
  send(batch: Batch): Promise<Rejection | undefined> | Promise<void>;
}

/** Facts about a sender, which other components read as `auth.NAME`. Undefined refuses the sender. */
export type Identity = Readonly<Record<string, string>> | undefined;

export interface Extension extends Lifecycle {
  /**
   * Required if `authenticates` is set. It gets that header's value, or ''. If it throws, the sender is told to retry.
   */
  authenticate?(credential: string): Identity | Promise<Identity>;
}

export interface LookupSource extends Lifecycle {
  /** Undefined when the key is not found. */
  lookup(key: string): Value | undefined | Promise<Value | undefined>;
}

export interface Spec<Keys extends z.ZodRawShape, Instance, Given extends Context = Context> {
  /** Its name in a config. */
  readonly type: string;
  /** Its config keys. Their values must be plain data, since they are copied to other threads. */
  readonly keys?: Keys;
  create(config: z.output<z.ZodObject<Keys>>, context: Given): Instance | Promise<Instance>;
}

export interface InPipeline {
  /** The signals that the component supports. The default is all three. */
  readonly signals?: readonly Signal[];
}

export interface Authenticates {
  /** The request header with the credential. With it, a receiver's `auth::authenticator` may name the extension. */
  readonly authenticates?: string;
}

/** What a plugin's module exports as its default, alone or in a list. */
export interface Plugin extends InPipeline, Authenticates {
  readonly kind: 'receiver' | 'processor' | 'exporter' | 'extension' | 'lookup source';
  readonly type: string;
  readonly keys?: z.ZodRawShape;
  create(config: never, context: never): unknown;
}
