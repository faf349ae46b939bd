// A checked config as plain data: all that any thread needs to build its part of the gateway.

import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Kind } from '../../contract/kind.ts';
import type { ListenerSpec } from '../../contract/listener.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { ShardingConfig } from './service-config.ts';
import type { TelemetryConfig } from './telemetry-config.ts';

export interface ComponentPlan {
  readonly kind: Kind;
  readonly id: string;
  /** A file URL. */
  readonly module: string;
  readonly config: unknown;
  /** There must be only one instance, so it runs on the solo worker and not on each shard. */
  readonly singleton: boolean;
  /** The IDs of the extensions that its config names. */
  readonly uses: readonly string[];
}

export interface ReceiverPlan extends ComponentPlan {
  readonly signals: readonly Signal[];
  readonly listeners: readonly ListenerSpec[];
}

export interface ExporterPlan extends ComponentPlan {
  /** The ID of the extension that its `auth` names. */
  readonly authenticator: string | undefined;
  readonly deliveries: readonly { readonly signal: Signal; readonly settings: DeliverySettings }[];
}

export interface ConnectorPlan extends ComponentPlan {
  readonly converts: readonly (readonly [Signal, Signal])[];
  /** The connector sends each batch to only some of its pipelines, as `routing` and `failover` do. */
  readonly chooses: boolean;
}

export interface ExtensionPlan extends ComponentPlan {
  readonly threads: readonly ('main' | 'worker')[];
  readonly provides: readonly string[];
}

export interface PipelinePlan {
  readonly id: string;
  readonly signal: Signal;
  /** IDs of receivers and connectors. */
  readonly receivers: readonly string[];
  readonly processors: readonly ComponentPlan[];
  /** IDs of exporters and connectors. */
  readonly exporters: readonly string[];
}

export interface Plan {
  readonly sharding: ShardingConfig & { readonly workers: number };
  readonly telemetry: TelemetryConfig;
  readonly shutdownDelay: number;
  readonly shutdownTimeout: number;
  /** In the order in which they start. */
  readonly extensions: readonly ExtensionPlan[];
  readonly receivers: readonly ReceiverPlan[];
  readonly exporters: readonly ExporterPlan[];
  readonly connectors: readonly ConnectorPlan[];
  /** Downstream first: each comes after every pipeline that it feeds through a connector. */
  readonly pipelines: readonly PipelinePlan[];
  /** Every component that a config could name. */
  readonly available: readonly { readonly kind: Kind; readonly type: string }[];
}

export const queueKey = (exporter: string, signal: Signal, storage = ''): string => `${exporter} ${signal} ${storage}`;

/** Each queue's counters, by `queueKey`. */
export type Quotas = Readonly<Record<string, SharedArrayBuffer>>;

/** Whether anything must exist once, and so needs the solo worker. */
export const needsSolo = (plan: Plan): boolean =>
  [
    ...plan.extensions,
    ...plan.receivers,
    ...plan.exporters,
    ...plan.connectors,
    ...plan.pipelines.flatMap((pipeline) => pipeline.processors),
  ].some((component) => component.singleton);

/** Whether data from this component can reach a connector, such as `routing`, that feeds only some of its pipelines. */
export const meetsChoice = (plan: Plan, from: string): boolean =>
  plan.pipelines.some(
    ({ receivers, exporters }) =>
      receivers.includes(from) &&
      plan.connectors.some(
        ({ id, chooses }) => id !== from && exporters.includes(id) && (chooses || meetsChoice(plan, id)),
      ),
  );
