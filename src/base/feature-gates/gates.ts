// Behaviour that `--feature-gates` switches. Read a gate at set-up; it never changes while the gateway runs.
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { GateRegistry, type ResolvedGates } from './registry.ts';

/**
 * The prefixes of the Collector's gates. Its components add and remove gates in every release, so a list of full names
 * would never be complete.
 */
const COLLECTOR_PREFIX =
  /^(component|confighttp|confmap|connector|exporter|exporterhelper|extension|filelog|filter|k8sattr|logs|otelcol|ottl|parser|pdata|pkg|processor|receiver|receiverhelper|service|stanza|telemetry|transform)\.[\w.-]+$/;

const ALWAYS: Readonly<Record<string, string>> = {
  'telemetry.newPipelineTelemetry': 'consumed and produced items are counted from metrics level normal up',
  'service.partialReload': 'a reload always keeps what did not change',
  'service.partialReloadReceivers': 'a reload always keeps what did not change',
};

function collectorNotice(id: string): string | undefined {
  if (!COLLECTOR_PREFIX.test(id)) return undefined;
  return `the feature gate ${id} is the Collector's and has no effect here${ALWAYS[id] ? `: ${ALWAYS[id]}` : ''}`;
}

export const gateRegistry = new GateRegistry(
  {
    'receiverhelper.newReceiverMetrics': {
      stage: 'alpha',
      fromVersion: '0.1.0',
      description:
        'Count items as refused only when a pipeline turned them away, and as failed otherwise; add otelcol_receiver_requests.',
    },
    'service.AllowNoPipelines': {
      stage: 'alpha',
      fromVersion: '0.1.0',
      description: 'Start with extensions alone, and wait for a reload to bring pipelines.',
    },
    'sluice.freeBuffersEarly': {
      stage: 'beta',
      fromVersion: '0.1.0',
      description: "Free a request's memory once it is delivered, instead of leaving that to the garbage collector.",
    },
    'sluice.spliceGzip': {
      stage: 'beta',
      fromVersion: '0.1.0',
      description: 'Store and forward gzip as it came. Off, exporters compress everything anew, at their own level.',
    },
  },
  collectorNotice,
);

export type GateId = keyof typeof gateRegistry.gates;

const KEY = 'sluice feature gates';

/** Call this on the main thread before any worker starts. Each thread inherits the result from its parent. */
export function applyGates(flags: readonly string[]): ResolvedGates<GateId> {
  const resolved = gateRegistry.resolve(flags);
  setEnvironmentData(KEY, resolved.enabled);
  return resolved;
}

export const isEnabled = (id: GateId): boolean =>
  ((getEnvironmentData(KEY) as Record<GateId, boolean> | undefined) ?? gateRegistry.resolve([]).enabled)[id];
