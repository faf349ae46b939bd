// Starts the readers of the gateway's own metrics: the /metrics endpoint, and OTLP push.
import { randomUUID } from 'node:crypto';
import { formatEndpoint } from '../../base/endpoint.ts';
import { messageOf, StartError } from '../../base/errors.ts';
import { shownAt } from '../../base/telemetry/catalogue.ts';
import type { Logger } from '../../base/telemetry/log.ts';
import type { Labels, Sample } from '../../base/telemetry/metrics.ts';
import { toPrometheusText } from '../../base/telemetry/prometheus.ts';
import { VERSION } from '../../base/version.ts';
import { openAdminServer } from '../../net/http/admin-server.ts';
import type { PullConfig, TelemetryConfig } from '../plan/telemetry-config.ts';
import type { MetricSource } from './metric-source.ts';

const INSTANCE_ID = randomUUID();
const DEFAULT_READER: PullConfig = { host: 'localhost', port: 8888, without_type_suffix: true, without_units: true };

export type StopReader = () => Promise<void> | void;

export function resourceOf({ resource }: TelemetryConfig): Labels {
  const own = { 'service.name': 'sluice', 'service.version': VERSION, 'service.instance.id': INSTANCE_ID };
  const all = Object.entries({ ...own, ...Object.fromEntries(resource) });
  return Object.fromEntries(all.filter(([, value]) => value !== undefined));
}

async function serve(config: PullConfig, { resource, log, samples }: MetricSource): Promise<StopReader> {
  const endpoint = formatEndpoint(config.host.replace(/^\[|\]$/g, ''), config.port);
  const server = await openAdminServer({ endpoint }, async (request, response) => {
    if (request.url?.split('?')[0] !== '/metrics')
      return void response.writeHead(404).end('404 not found; try /metrics\n');
    const text = toPrometheusText(await samples(), resource, config);
    response.writeHead(200, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(text);
  });
  log.info('Serving metrics', { address: server.address });
  return server.close;
}

/** Returns the function that stops them. If one fails, it stops the others and throws a StartError. */
export async function startReaders(
  telemetry: TelemetryConfig,
  samples: () => Promise<Sample[]>,
  log: Logger,
): Promise<StopReader> {
  const { level, readers } = telemetry.metrics;
  const source = { resource: resourceOf(telemetry), log, samples: async () => shownAt(level, await samples()) };
  const started: StopReader[] = [];
  const stop = async (): Promise<void> => void (await Promise.all(started.splice(0).map((each) => each())));
  if (level === 'none') return stop;
  try {
    if (!readers) started.push(await serve(DEFAULT_READER, source));
    for (const { pull, periodic } of readers ?? []) {
      if (pull) started.push(await serve(pull.exporter.prometheus, source));
      if (periodic) started.push(await (await import('./metric-push.ts')).startPush(periodic, source));
    }
  } catch (error) {
    await stop();
    if (readers) throw new StartError(`service::telemetry::metrics: ${messageOf(error)}`);
    // The default port was not asked for, so failing to open it must not keep data from flowing.
    log.warn('Metrics are not served; set service::telemetry::metrics::readers', { error: messageOf(error) });
  }
  return stop;
}
