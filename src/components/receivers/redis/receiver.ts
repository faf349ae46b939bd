import { parseEndpoint } from '../../../base/endpoint.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import type { Points } from '../shared/scraper/points.ts';
import { scraper } from '../shared/scraper/scraper.ts';
import type { Config } from './definition.ts';
import { readInfo } from './info.ts';
import { METRICS, type MetricName } from './metrics.ts';

/**
 * How far the computed start time may move without a restart: the uptime is in whole seconds, and replies take time.
 */
const START_JITTER_MS = 2000;
const FAMILY = /^(used_cpu_|db(?=\d+$)|cmdstat_|latency_percentiles_usec_)(.+)$/;

/** Adds the points of an INFO field that exists once for each database, command or kind of CPU time. */
function addFamilyField(points: Points<MetricName>, field: string, value: string): void {
  const [, family, member] = FAMILY.exec(field) ?? [];
  if (!family) return;
  const parts = new Map(value.split(',').map((pair) => pair.split('=') as [string, string]));
  if (family === 'used_cpu_') points.add('redis.cpu.time', value, { state: member });
  else if (family === 'db')
    for (const name of ['keys', 'expires', 'avg_ttl'] as const)
      points.add(`redis.db.${name}`, parts.get(name), { db: member });
  else if (family === 'cmdstat_')
    for (const name of ['calls', 'usec'] as const) points.add(`redis.cmd.${name}`, parts.get(name), { cmd: member });
  else
    for (const [percentile, usec] of parts)
      points.add('redis.cmd.latency', Number(usec) / 1e6, { cmd: member, percentile });
}

export const create: CreateReceiver<Config> = (config, context) => {
  const { host, port } =
    config.transport === 'unix' ? { host: config.endpoint, port: '' } : parseEndpoint(config.endpoint);
  let server: { id: string | undefined; startedAt: number } | undefined;

  /** Returns the start time of the counters, which is the server's. It stays the same until the server restarts. */
  function startOf(info: ReadonlyMap<string, string>): number {
    const id = info.get('run_id');
    const startedAt = context.clock.now() - (Number(info.get('uptime_in_seconds')) || 0) * 1000;
    if (!server || (id ? id !== server.id : startedAt > server.startedAt + START_JITTER_MS)) server = { id, startedAt };
    return server.startedAt;
  }

  return scraper(config, context, {
    type: 'redis',
    catalogue: METRICS,
    async run(points, signal) {
      const info = await readInfo(config, signal);
      points.startedAt = startOf(info);
      const resource = {
        'redis.version': info.get('redis_version') ?? 'unknown',
        'server.address': host,
        'server.port': String(port),
      };
      for (const [key, value] of Object.entries(resource))
        if (config.resource_attributes[key as keyof typeof resource].enabled) points.resource[key] = value;
      for (const [name, facts] of Object.entries(METRICS))
        if ('field' in facts) points.add(name as MetricName, info.get(facts.field));
      for (const [field, value] of info) addFamilyField(points, field, value);
      if (info.has('role'))
        points.add('redis.role', 1, { role: info.get('role') === 'master' ? 'primary' : 'replica' });
    },
  });
};
