// The types that plugins are written against. They name nothing of the gateway's own, so that its insides can change.
import type { z } from 'zod';

export type Signal = 'logs' | 'traces' | 'metrics';

/** OTLP's AnyValue. An integer is a `bigint`, and a `number` is a double. */
export type Value = null | string | boolean | bigint | number | Uint8Array | Value[] | { [key: string]: Value };

export interface Attributes {
  /** A copy: to change a map or a list, `set` it again. */
  get(key: string): Value | undefined;
  set(key: string, value: Value): void;
  delete(key: string): boolean;
  keys(): string[];
}

/** A log record, a span or a data point. It is decoded only as far as it is read, and lives for one call. */
export interface Item {
  readonly signal: Signal;
  readonly attributes: Attributes;
  /** Shared with the other items of its resource. */
  readonly resource: Attributes;
  /** Its request's headers, by lower-case name, if the receiver has `include_metadata`. */
  readonly metadata: Readonly<Record<string, string>>;
  /** A field by its name in OTLP/JSON, such as `body` or `severityNumber`. A data point also has its metric's. */
  get(field: string): Value;
  set(field: string, value: Value): void;
  drop(): void;
}

type Write = (message: string, fields?: Readonly<Record<string, string | number | boolean>>) => void;

export interface Context {
  /** `type[/name]`, as in the config. */
  readonly id: string;
  readonly log: { readonly debug: Write; readonly info: Write; readonly warn: Write; readonly error: Write };
  /** Shows an error in the component's status. Called with none, it clears it. */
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
  /** Whether the same data may be taken later. */
  readonly isRetryable: boolean;
}

/** Each has 30 seconds, as `create` has. */
export interface Lifecycle {
  /** What it throws stops the gateway from starting, or a reload from being applied. */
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

/** The backend will never take this data. The batch is narrowed down, and the bad items become dead letters. */
export interface Rejection {
  readonly rejected: string;
}

export interface Exporter extends Lifecycle {
  /** Resolving with nothing means delivered. What it throws is a reason to try again, as is any other result. */
  send(batch: Batch): Promise<Rejection | undefined> | Promise<void>;
}

/** Facts about a sender, which other components read as `auth.NAME`. Undefined turns the sender away. */
export type Identity = Readonly<Record<string, string>> | undefined;

export interface Extension extends Lifecycle {
  /** Needed with `authenticates`. It is given that header's value, or ''. What it throws is a retryable refusal. */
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
  /** Left out: all three. */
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
