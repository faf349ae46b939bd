// Checks a merged config and turns it into a `Plan`. It reports all the problems of a config at once.
import { z } from 'zod';
import { usableCpus } from '../../base/cgroup.ts';
import { withSuggestion } from '../../base/nearest.ts';
import { annotationsOf } from '../../config/annotations.ts';
import { decode } from '../../config/decode.ts';
import { type ConfigDocument, ConfigError, valueAt } from '../../config/document.ts';
import { section } from '../../config/fields.ts';
import { readComponents } from '../../contract/declared.ts';
import type {
  Components,
  Declared,
  ExporterDefinition,
  ExtensionDefinition,
  Registry,
} from '../../contract/definition.ts';
import { type Batching, behindBatchProcessors } from '../../contract/delivery-settings.ts';
import { KINDS } from '../../contract/kind.ts';
import { SIGNALS } from '../../otlp/signal.ts';
import { authenticatorOf, checkStoredCredentials, credentialsOf, metadataReadBy } from './authenticators.ts';
import { compose } from './compose.ts';
import { fedBy, type Pipeline, readPipelines } from './pipelines.ts';
import type { ComponentPlan, ExporterPlan, Plan } from './plan.ts';
import { shardingSchema, shutdownDelaySchema, shutdownTimeoutSchema } from './service-config.ts';
import { telemetrySchema } from './telemetry-config.ts';
import { topologicalSort } from './topological-sort.ts';

const anything = z.unknown().optional();

export const serviceSchema = section({
  extensions: z.array(z.string()).default([]),
  pipelines: anything,
  plugins: z.array(z.string()).default([]).describe('Modules that add components: paths, or installed packages.'),
  sharding: shardingSchema.prefault({}),
  telemetry: telemetrySchema.prefault({}),
  shutdown_delay: shutdownDelaySchema,
  shutdown_timeout: shutdownTimeoutSchema,
});

const topSchema = section({ ...Object.fromEntries(KINDS.map((kind) => [`${kind}s`, anything])), service: anything });

/** The enabled extensions, each after those that it names. */
function orderExtensions(
  config: ConfigDocument,
  components: Components,
  used: readonly Declared[],
): Declared<ExtensionDefinition>[] {
  const listed = valueAt(config.value, ['service', 'extensions']);
  const ids = Array.isArray(listed) ? listed.map(String) : [];
  const enabled = ids.flatMap((id, index) => {
    const declared = components.extension.get(id);
    if (!declared)
      config.problem(
        ['service', 'extensions', index],
        withSuggestion(`"${id}" is not among the extensions`, id, components.extension.keys()),
      );
    return declared ?? [];
  });
  for (const { path, value, extension: capability } of [...used, ...enabled].flatMap(
    (declared) => declared.annotations,
  )) {
    if (!capability || typeof value !== 'string') continue;
    const named = components.extension.get(value);
    if (!named)
      config.problem(
        path,
        withSuggestion(`"${value}" is not among the extensions`, value, components.extension.keys()),
      );
    else if (named.definition && !named.definition.provides?.includes(capability))
      config.problem(path, `"${value}" is not a ${capability} extension`);
    else if (named.config && named.definition?.lacks?.(named.config) === capability)
      config.problem(path, `"${value}" is not set up as a ${capability}`);
    else if (!ids.includes(value)) config.problem(path, `"${value}" is not enabled; add it to service::extensions`);
  }
  return topologicalSort(
    enabled,
    (declared) => enabled.filter(({ id }) => declared.annotations.some((each) => each.extension && each.value === id)),
    (cycle) =>
      config.problem(cycle[0].path, `extensions depend on each other: ${cycle.map(({ id }) => id).join(' -> ')}`),
  );
}

/** The settings of the `batch` processors in a pipeline and upstream of it, nearest first. */
function batchingOf(components: Components, pipelines: readonly Pipeline[], pipeline: Pipeline): Batching[] {
  const own = pipeline.processors.toReversed().flatMap((id) => {
    const declared = components.processor.get(id);
    const batching = declared?.definition?.batching?.(declared.config);
    return batching ? { ...batching, processor: id } : [];
  });
  const upstream = pipelines.filter(
    (from) => from.signal === pipeline.signal && fedBy(components, pipelines, from).includes(pipeline),
  );
  return [...own, ...upstream.flatMap((from) => batchingOf(components, pipelines, from))];
}

function planOf({ id, definition, config, annotations }: Declared): ComponentPlan {
  if (!definition?.module) throw new Error(`${id} has no code to run`);
  return {
    kind: definition.kind,
    id,
    module: definition.module.href,
    config,
    singleton: definition.singleton ?? false,
    uses: annotations.flatMap(({ extension, value }) => (extension && typeof value === 'string' ? value : [])),
  };
}

function planExporter(
  declared: Declared<ExporterDefinition>,
  components: Components,
  pipelines: readonly Pipeline[],
): ExporterPlan {
  const authenticator = authenticatorOf(declared);
  const read = metadataReadBy(authenticator, components).map(({ key }) => key);
  const credentials = credentialsOf(declared, components);
  const given = declared.definition?.delivery(declared.config);
  const own = given && {
    ...given,
    metadataKeys: [...given.metadataKeys, ...read],
    credentials,
  };
  const deliveries = SIGNALS.flatMap((signal) => {
    const feeding = pipelines.filter(
      (pipeline) => pipeline.signal === signal && pipeline.exporters.includes(declared.id),
    );
    const batching = feeding.flatMap((pipeline) => batchingOf(components, pipelines, pipeline));
    return own && feeding.length > 0 ? [{ signal, settings: behindBatchProcessors(own, batching) }] : [];
  });
  return { ...planOf(declared), authenticator, deliveries };
}

export interface Planned {
  readonly plan: Plan;
  readonly components: Components;
}

/** Throws a ConfigError. Notices are left in `config`. */
export function planConfig(config: ConfigDocument, registry: Registry): Planned {
  decode(config, [], topSchema);
  const written = readComponents(config, registry);
  const service = decode(config, ['service'], serviceSchema);
  for (const { path, notice } of annotationsOf(serviceSchema, config.value.service, ['service']))
    if (notice) config.notice(path, `is ignored: it ${notice}`);
  const { components, pipelines } = compose(config, registry, written, readPipelines(config, written));

  const inUse = <T extends Declared>(
    declared: ReadonlyMap<string, T>,
    list: 'receivers' | 'processors' | 'exporters',
  ): T[] => [...declared.values()].filter(({ id }) => pipelines.some((pipeline) => pipeline[list].includes(id)));
  const receivers = inUse(components.receiver, 'receivers');
  const exporters = inUse(components.exporter, 'exporters');
  const connectors = inUse(components.connector, 'exporters');
  const extensions = orderExtensions(config, components, [
    ...receivers,
    ...inUse(components.processor, 'processors'),
    ...exporters,
    ...connectors,
  ]);
  if (config.problems.length > 0 || !service) throw new ConfigError(config.problems);

  const plan: Plan = {
    sharding: { ...service.sharding, workers: service.sharding.workers ?? usableCpus() },
    telemetry: service.telemetry,
    available: registry.definitions.flatMap(({ kind, type, aliases = [] }) =>
      [type, ...aliases].map((name) => ({ kind, type: name })),
    ),
    shutdownDelay: service.shutdown_delay,
    shutdownTimeout: service.shutdown_timeout,
    extensions: extensions
      .filter(({ definition }) => definition?.module)
      .map((declared) => ({
        ...planOf(declared),
        threads: declared.definition?.threads ?? [],
        provides: declared.definition?.provides ?? [],
      })),
    receivers: receivers.map((declared) => {
      const signals = SIGNALS.filter((signal) =>
        pipelines.some((pipeline) => pipeline.signal === signal && pipeline.receivers.includes(declared.id)),
      );
      return {
        ...planOf(declared),
        signals,
        listeners: declared.definition?.listeners?.(declared.config, signals) ?? [],
      };
    }),
    exporters: exporters.map((declared) => planExporter(declared, components, pipelines)),
    connectors: connectors.map((declared) => ({
      ...planOf(declared),
      converts: declared.definition?.converts ?? [],
      chooses: declared.definition?.pipelines !== undefined,
    })),
    pipelines: pipelines.map((pipeline) => ({
      ...pipeline,
      processors: pipeline.processors
        .flatMap((id) => components.processor.get(id) ?? [])
        .filter(({ definition }) => definition?.module)
        .map(planOf),
    })),
  };
  checkStoredCredentials(config, components, plan.exporters);
  if (config.problems.length > 0) throw new ConfigError(config.problems);
  return { plan, components };
}
