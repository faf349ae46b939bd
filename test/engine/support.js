// A gateway in this process, with its real shards, and with components that only tests have.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { z } from 'zod';
import { shownConfig } from '../../dist/src/cli/print-config.js';
import { tcpLogReceiver } from '../../dist/src/components/receivers/tcp-log/definition.js';
import { loadConfig } from '../../dist/src/config/load.js';
import { Service } from '../../dist/src/engine/main/service.js';
import { planConfig } from '../../dist/src/engine/plan/planner.js';
import { registry } from '../../dist/src/registry.js';
import { scratchFolder } from '../support/gateway.js';

const common = {
  summary: '',
  signals: ['logs'],
  module: new URL('./scripted.js', import.meta.url),
  schema: z.object({ fails: z.boolean().optional(), exits: z.boolean().optional() }),
};
const definitions = [
  ...registry.definitions,
  { ...common, kind: 'processor', type: 'scripted' },
  { ...common, kind: 'receiver', type: 'scripted' },
  { ...tcpLogReceiver, type: 'scripted_tcp', aliases: [], module: common.module },
];

/** `configOf` is given a scratch folder. `reload` takes a whole config. */
export async function startService(configOf) {
  const folder = scratchFolder();
  const logPath = join(folder, 'log');
  const base = stringify({
    service: {
      sharding: { workers: 2 },
      telemetry: { logs: { encoding: 'json', output_paths: [logPath] }, metrics: { readers: [] } },
    },
  });
  const read = async (given) => {
    const document = await loadConfig({ locations: [`yaml:${base}`], texts: [given], sets: [], env: {} });
    const planned = planConfig(document, { ...registry, definitions });
    return { plan: planned.plan, shown: stringify(shownConfig({ ...planned, document }, true)), notices: [] };
  };
  const textOf = (config) => ({ name: 'remote', yaml: stringify(config, { aliasDuplicateObjects: false }) });
  mkdirSync(join(folder, 'data'));
  const service = new Service(await read(textOf(configOf(folder))), read);
  await service.start();
  let stopping;
  const stop = () => (stopping ??= service.stop());
  onTestFinished(stop);
  return {
    service,
    folder,
    stop,
    log: () => readFileSync(logPath, 'utf8'),
    reload: (config) => service.gateway.reload(textOf(config)),
    address: (transport) => service.listeners.all.find(({ spec }) => spec.kind === transport).listener.address,
    metric: async (name, labels = {}) =>
      (await service.samples())
        .filter(
          (sample) =>
            sample.name === name && Object.entries(labels).every(([key, value]) => sample.labels[key] === value),
        )
        .reduce((sum, { value }) => sum + value, 0),
  };
}
