// What an extension on the main thread can see of the whole gateway, and ask of it.
import type { MetricLevel } from '../base/telemetry/catalogue.ts';
import type { Labels, Sample } from '../base/telemetry/metrics.ts';
import type { Signal } from '../otlp/signal.ts';
import type { DeliverySettings } from './delivery-settings.ts';
import type { Kind } from './kind.ts';
import type { ListenerSpec } from './listener.ts';
import type { StatusEvent } from './status.ts';
import type { Tapped } from './tap.ts';

/** Config text that did not come from the command line. It is merged over the `--config` sources, before `--set`. */
export interface GivenConfig {
  readonly yaml: string;
  /** What errors call it. */
  readonly name: string;
  /** More texts, merged just before it. */
  readonly earlier?: readonly Pick<GivenConfig, 'name' | 'yaml'>[];
  /** From a management server, which must not cut itself off or send back masked secrets: see config/remote.ts. */
  readonly isRemote?: boolean;
}

export type ReloadResult = { readonly isApplied: true } | { readonly isApplied: false; readonly reason: string };

export interface PipelineLayout {
  readonly id: string;
  readonly signal: Signal;
  /** IDs of receivers and connectors. */
  readonly receivers: readonly string[];
  readonly processors: readonly { readonly id: string }[];
  /** IDs of exporters and connectors. */
  readonly exporters: readonly string[];
}

/** The part of the engine's plan that an extension may read. */
export interface GatewayLayout {
  readonly extensions: readonly { readonly id: string }[];
  readonly receivers: readonly { readonly id: string; readonly listeners: readonly ListenerSpec[] }[];
  readonly exporters: readonly {
    readonly id: string;
    readonly deliveries: readonly { readonly signal: Signal; readonly settings: DeliverySettings }[];
  }[];
  readonly connectors: readonly { readonly id: string; readonly converts: readonly (readonly [Signal, Signal])[] }[];
  readonly pipelines: readonly PipelineLayout[];
  /** Every component that a config could name. */
  readonly available: readonly { readonly kind: Kind; readonly type: string }[];
  readonly telemetry: {
    readonly metrics: { readonly level: MetricLevel };
    /** `service::telemetry::resource` as it was written. An attribute with no value is taken out. */
    readonly resource: readonly (readonly [string, string | undefined])[];
  };
}

export interface DeadLetter {
  readonly reason: string;
  readonly items: number;
  /** Its size when inflated. */
  readonly bytes: number;
  /** Milliseconds since the epoch. */
  readonly enqueuedAt: number;
}

/** The gateway as a whole. Each `watch` returns a function that ends it, which an extension calls when it stops. */
export interface GatewayState {
  /** Whether load balancers should send to it: false while it starts, and from the moment that it is told to stop. */
  isReady(): boolean;
  /** Every component's status, merged over the threads. */
  readonly board: {
    readonly all: ReadonlyMap<string, StatusEvent>;
    lastError(component: string): StatusEvent | undefined;
    watch(watcher: (component: string, event: StatusEvent) => void): () => void;
  };
  /** The attributes of `service::telemetry::resource`, with the gateway's name, version and instance ID. */
  resource(): Labels;
  /** Every thread's metrics, merged. */
  samples(): Promise<Sample[]>;
  /** Has each worker sample up to `rate` records a second at these points, until the returned function is called. */
  tap(points: readonly string[], rate: number, heard: (tapped: Tapped) => void): () => void;
  /** The components and pipelines that run. */
  layout(): GatewayLayout;
  /** Reads one queue's dead letters from the disk, oldest first on each shard. A damaged one is passed over. */
  deadLetters(exporter: string, signal: Signal): AsyncIterable<DeadLetter>;
  /** The config that runs, as YAML with secrets masked. */
  effectiveConfig(): string;
  /**
   * The same reload as on SIGHUP. Once applied, `given` also stands in later reloads that bring no text of their own.
   * It never rejects. It waits for the start and for other reloads, so do not await it in `start` or `stop`. If the
   * reload changes the caller's own settings, the caller is stopped and replaced before the result comes.
   */
  reload(given?: GivenConfig): Promise<ReloadResult>;
  /** The watcher is called after each reload, whoever asked for it. */
  watchReloads(watcher: (result: ReloadResult) => void): () => void;
}
