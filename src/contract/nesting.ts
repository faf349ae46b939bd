// What the planner and a component that is made of other components tell each other.
import type { Annotation } from '../config/annotations.ts';
import type { ConfigDocument, Path } from '../config/document.ts';
import type { Signal } from '../otlp/signal.ts';
import type { Components, Declared } from './declared.ts';
import type { ConnectorDefinition, ProcessorDefinition, ReceiverDefinition, Registry } from './definition.ts';

export interface Examiner {
  /** It takes the problems. */
  readonly document: ConfigDocument;
  /** Of the outer component. */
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
  /** Of the pipelines that use it. */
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
  /** A processor has one for each signal. */
  readonly chains: readonly Chain[];
  /** A receiver becomes this, and leads its chains into the pipelines that name it. */
  readonly junction?: ConnectorDefinition;
  readonly secrets: readonly Annotation[];
}

/** A template's text with the name that errors give it, or where it stands in its extension's config. */
export type FoundTemplate = { readonly file: string; readonly text: string } | { readonly at: Path };

/** Both throw an Error that names the cause. */
export interface TemplateSource {
  names(): readonly string[];
  /** `name` is one of `names`. */
  read(name: string): FoundTemplate;
}
