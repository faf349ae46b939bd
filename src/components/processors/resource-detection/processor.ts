// Runs the detectors at start-up and at each refresh, and adds the attributes that they find to every resource.

import type { Timer } from '../../../base/clock.ts';
import { messageOf } from '../../../base/errors.ts';
import type { CreateProcessor } from '../../../contract/runtime.ts';
import { fieldsOf } from '../../../otlp/view/fields.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import type { Value } from '../../../otlp/view/value.ts';
import { put } from '../shared/put.ts';
import type { Config } from './definition.ts';
import { detectEnvironment } from './env.ts';
import { detectSystem } from './system.ts';

/** The version of the semantic conventions that the `system` detector's attribute names follow. */
const SCHEMA_URL = 'https://opentelemetry.io/schemas/1.43.0';
const GROUPS = { logs: 'ResourceLogs', traces: 'ResourceSpans', metrics: 'ResourceMetrics' };

async function detect(config: Config): Promise<Map<string, Value>> {
  const found = new Map<string, Value>();
  for (const detector of config.detectors) {
    for (const [key, value] of new Map(detector === 'env' ? detectEnvironment(config.env) : await detectSystem(config)))
      if (!found.has(key)) found.set(key, value);
  }
  return found;
}

export const create: CreateProcessor<Config> = async (config, { signal, clock, log }, next) => {
  const { schemaUrl } = fieldsOf(GROUPS[signal]);
  const hasSchema = config.detectors.includes('system');
  let found = await detect(config);
  let timer: Timer | undefined;
  const refreshLater = (): void => {
    if (config.refresh_interval === 0) return;
    timer = clock.after(config.refresh_interval, async () => {
      refreshLater();
      found = await detect(config).catch((error) => {
        log.warn('Detection failed, so the earlier attributes stay', { error: messageOf(error) });
        return found;
      });
    });
  };
  return {
    start: refreshLater,
    stop: () => timer?.cancel(),
    ...viewProcessor(next, (view) => {
      for (const group of view.root.children) {
        for (const [key, value] of found)
          put(group.resource.attributes, key, value, config.override ? 'upsert' : 'insert');
        if (hasSchema && group.get(schemaUrl) === '') group.set(schemaUrl, SCHEMA_URL);
      }
    }),
  };
};
