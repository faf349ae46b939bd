// What the main thread knows of a component: its name, its schema, and where its code is. The code (runtime.ts) is a
// module of its own, loaded only by the threads that run it and only when a config names it.
import type { z } from 'zod';
import type { Annotation } from '../config/annotations.ts';
import type { ConfigDocument, Path } from '../config/document.ts';
import type { Signal } from '../otlp/signal.ts';
import type { Batching, DeliverySettings } from './delivery-settings.ts';
import type { Kind } from './kind.ts';
import type { ListenerSpec } from './listener.ts';
import type { TemplateSource } from './templates.ts';

interface Common<Config> {
  readonly type: string;
  /** Older names that the Collector still takes. */
  readonly aliases?: readonly string[];
  readonly summary: string;
  /** Its output must be plain data, since it is copied to other threads. */
  readonly schema: z.ZodType<Config>;
  /** Exports `create`, of the type that runtime.ts gives for the kind. */
  readonly module: URL;
  /** There must be only one instance, so it runs on the solo worker instead of on every shard. */
  readonly singleton?: boolean;
  /** A plugin's definition is known only to the thread that reads the config. */
  readonly isFromPlugin?: boolean;
  /** Checks the configs of other components that this config holds, which its schema cannot do. */
  examine?(config: Config, examiner: Examiner): Examined<Config>;
}

interface InPipeline<Config> extends Common<Config> {
  readonly signals: readonly Signal[];
  /** Why this config cannot work in a pipeline of that signal, if it cannot. */
  checkSignal?(config: Config, signal: Signal): string | undefined;
  /** Gives the components that take a composite component's place in the plan. Undefined after a config problem. */
  compose?(config: Config, composer: Composer): Composition | undefined;
}

export interface ReceiverDefinition<Config = unknown> extends Omit<InPipeline<Config>, 'module'> {
  readonly kind: 'receiver';
  /** Left out by a receiver that only composes. */
  readonly module?: URL;
  /** The service opens these, and hands what arrives to the receiver on a shard. */
  listeners?(config: Config, signals: readonly Signal[]): ListenerSpec[];
  /** Set if `sluice try` can feed it a sample. Returns a config with which `create` opens no file or socket. */
  forSample?(config: Config): Config;
}

export interface ProcessorDefinition<Config = unknown> extends Omit<InPipeline<Config>, 'module'> {
  readonly kind: 'processor';
  /** Left out by a processor that only sets `batching`, or composes. */
  readonly module?: URL;
  /** How the exporters downstream batch, after their queues. */
  batching?(config: Config): Batching;
  /** For `sluice try`: the config with which it uses no network, or undefined if it must be left out. */
  offline?(config: Config): Config | undefined;
}

export interface ExporterDefinition<Config = unknown> extends InPipeline<Config> {
  readonly kind: 'exporter';
  delivery(config: Config): DeliverySettings;
  /** For `sluice queue replay`: a config with which the exporter does not erase its earlier output when it starts. */
  forReplay?(config: Config): Config;
}

export interface ConnectorDefinition<Config = unknown> extends Common<Config> {
  readonly kind: 'connector';
  /** Pairs of the signal that it takes and the signal that it gives. */
  readonly converts: readonly (readonly [Signal, Signal])[];
  /** The pipelines that its config names. It must be a receiver of each. */
  pipelines?(config: Config): readonly string[];
  /** Why this config cannot take that signal, if it cannot. */
  checkSignal?(config: Config, signal: Signal): string | undefined;
}

/** A key of request metadata that is read after the queue, and so must be stored with the data. */
export interface MetadataUse {
  readonly key: string;
  readonly isCredential: boolean;
}

export interface ExtensionDefinition<Config = unknown> extends Omit<Common<Config>, 'module'> {
  readonly kind: 'extension';
  /** Left out by an extension that only has `templates`. */
  readonly module?: URL;
  templates?(config: Config): TemplateSource;
  /** The roles for which other components may name it, such as `storage`. See `extensionRef`. */
  readonly provides?: readonly string[];
  /** The role in `provides` that this config does not set up, if there is one. */
  lacks?(config: Config): string | undefined;
  /** The request metadata that a client authenticator reads. */
  readsMetadata?(config: Config): MetadataUse[];
  /** Each thread named gets an instance. Ignored for a singleton. */
  readonly threads: readonly ('main' | 'worker')[];
}

export type Definition<Config = unknown> =
  | ReceiverDefinition<Config>
  | ProcessorDefinition<Config>
  | ExporterDefinition<Config>
  | ConnectorDefinition<Config>
  | ExtensionDefinition<Config>;

/** The signals that a component handles, as text for a table. */
export function signalsOf(definition: Definition): string | undefined {
  if (definition.kind === 'extension') return undefined;
  return (
    definition.kind === 'connector' ? definition.converts.map((pair) => pair.join(' to ')) : definition.signals
  ).join(', ');
}

export interface Registry {
  /** The URL of the module that exports the built-in `registry`, for a thread that starts components later. */
  readonly module: string;
  readonly definitions: readonly Definition[];
  /** By "kind type": what to do instead of a component that no longer exists. */
  readonly retired: Readonly<Record<string, string>>;
}

/** A component as a config declares it. */
export interface Declared<D extends Definition = Definition> {
  readonly id: string;
  readonly path: Path;
  /** Undefined for an unknown type, and `config` for a wrong one. Both are among the problems already. */
  readonly definition: D | undefined;
  readonly config: unknown;
  readonly annotations: readonly Annotation[];
}

export type Components = { readonly [K in Kind]: ReadonlyMap<string, Declared<Extract<Definition, { kind: K }>>> };

// The rest is what the planner and a component that is made of other components tell each other.

export interface Examiner {
  /** Problems are reported to this document. */
  readonly document: ConfigDocument;
  /** Where the outer component is in the config. */
  readonly path: Path;
  readonly registry: Registry;
}

export interface Examined<Config> {
  readonly config: Config;
  /** The secrets and the extensions that the inner configs name. */
  readonly annotations: readonly Annotation[];
}

export interface Composer extends Examiner {
  readonly id: string;
  readonly components: Components;
  /** The signals of the pipelines that use the composite component. */
  readonly signals: readonly Signal[];
}

export interface Chain {
  /** Unique in the gateway, as are the IDs of its components. */
  readonly id: string;
  readonly signal: Signal;
  readonly receiver?: Declared<ReceiverDefinition>;
  readonly processors: readonly Declared<ProcessorDefinition>[];
}

export interface Composition {
  /** A composite processor has one chain for each signal. */
  readonly chains: readonly Chain[];
  /** A composite receiver becomes this connector, which feeds its chains into the pipelines that name it. */
  readonly junction?: ConnectorDefinition;
  readonly secrets: readonly Annotation[];
}
