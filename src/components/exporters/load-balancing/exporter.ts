// Keeps one backend for each endpoint that the resolver finds, and tells the router which of them are healthy.

import { messageOf } from '../../../base/errors.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context, CreateExporter } from '../../../contract/runtime.ts';
import { otlpGrpcSender } from '../../../net/grpc/otlp-sender.ts';
import { Backend } from './backend.ts';
import type { Config } from './definition.ts';
import type { ResolverListener } from './resolver.ts';
import { KeyRouter } from './router.ts';
import { MAX_REPEATED_BYTES } from './shares.ts';

const MAX_BACKENDS = 4096;

/** A resolver is loaded only when the config names it, since the AWS client alone is larger than the gateway. */
async function resolverFor(
  config: Config['resolver'],
  context: Context,
  listener: ResolverListener,
): Promise<Lifecycle> {
  const { dns, k8s, aws_cloud_map: aws } = config;
  if (dns) return (await import('./dns-resolver.ts')).dnsResolver(dns, context, listener);
  if (k8s) return (await import('./k8s-resolver.ts')).k8sResolver(k8s, context, listener);
  if (aws) return (await import('./cloud-map-resolver.ts')).cloudMapResolver(aws, context, listener);
  return { start: () => listener.found(config.static?.hostnames ?? []) };
}

export const create: CreateExporter<Config> = async (config, context) => {
  const { log, metrics, status, id } = context;
  const { dns, k8s, aws_cloud_map } = config.resolver;
  const labels = { exporter: id, resolver: dns ? 'dns' : k8s ? 'k8s' : aws_cloud_map ? 'aws' : 'static' };
  const send = await otlpGrpcSender(config.protocol.otlp);
  const router = new KeyRouter(config, () =>
    log.warn('A request went whole to one backend, since its resources are too large to copy for each backend', {
      limit_bytes: MAX_REPEATED_BYTES,
    }),
  );
  const backends = new Map<string, Backend>();
  // Every shard runs its own resolver, and the threads' metrics are added up, so only the first shard reports.
  const isReportingShard = context.thread.index === 0;
  const count = (name: string, more = {}): void => {
    if (isReportingShard) metrics.counter(`otelcol_loadbalancer_${name}`, { ...labels, ...more }).value++;
  };
  const ejected = (): Set<string> =>
    new Set([...backends].filter(([, backend]) => backend.health.isEjected).map(([endpoint]) => endpoint));

  function healthChanged(endpoint: string): void {
    const { health, lastError } = backends.get(endpoint) as Backend;
    const about = { backend: endpoint, shard: context.thread.index };
    if (health.isEjected) {
      metrics.counter('sluice_loadbalancer_ejections', { exporter: id }).value++;
      log.warn('A backend was ejected', { ...about, reason: lastError, keys: config.on_backend_failure });
    } else log.info('A backend was readmitted', about);
    router.use([...backends.keys()], ejected());
  }

  function use(endpoints: ReadonlySet<string>): void {
    if (endpoints.size > MAX_BACKENDS) throw new Error(`${endpoints.size} backends are more than ${MAX_BACKENDS}`);
    const added = [...endpoints].filter((endpoint) => !backends.has(endpoint));
    if (added.length === 0 && endpoints.size === backends.size) return;
    for (const endpoint of added)
      backends.set(endpoint, new Backend(endpoint, config, context, send, () => healthChanged(endpoint)));
    for (const [endpoint, backend] of backends) {
      if (endpoints.has(endpoint)) continue;
      backend.stop();
      backends.delete(endpoint);
    }
    router.use([...endpoints], ejected());
    count('num_backend_updates');
    if (isReportingShard) log.info('Balancing over backends', { backends: [...endpoints].sort().join(', ') });
  }

  const listener: ResolverListener = {
    found(endpoints) {
      try {
        use(new Set(endpoints));
      } catch (error) {
        if (config.resolver.static) throw error;
        return listener.failed(messageOf(error));
      }
      count('num_resolutions', { success: 'true' });
      status.clear('resolver');
    },
    failed(error) {
      count('num_resolutions', { success: 'false' });
      status.fault('resolver', `the backends could not be resolved: ${error}`);
      if (isReportingShard) log.warn('The backends could not be resolved; those last found are kept', { error });
    },
  };
  const resolver = await resolverFor(config.resolver, context, listener);
  const gauges = isReportingShard
    ? [
        metrics.gauge('otelcol_loadbalancer_num_backends', labels, () => backends.size),
        metrics.gauge('sluice_loadbalancer_ejected_backends', { exporter: id }, () => ejected().size),
      ]
    : [];

  return {
    router,
    // A request that goes whole to one backend then keeps the gzip that it came with.
    sendsGzip: config.protocol.otlp.compression === 'gzip',
    start: () => resolver.start?.(),
    send: async (request) =>
      backends.get(request.destination)?.send(request) ?? {
        kind: 'retry',
        reason: 'the resolver has found no backend',
      },
    async stop() {
      await resolver.stop?.();
      for (const backend of backends.values()) backend.stop();
      for (const remove of gauges) remove();
    },
  };
};
