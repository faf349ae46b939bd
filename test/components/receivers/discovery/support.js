import { loadConfig } from '../../../../dist/src/config/load.js';
import { planConfig } from '../../../../dist/src/engine/plan/planner.js';
import { registry } from '../../../../dist/src/registry.js';
import { attributesOf } from '../../../support/data.js';
import { simpleConfig } from '../../../support/gateway.js';

export const QUICK = { initial_delay: '0s', collection_interval: '100ms' };

/** `config` is an object, or YAML text to merge over it. */
export async function planned(receivers, more = '') {
  const config = simpleConfig({
    receivers,
    exporters: { nop: {} },
    extensions: { k8s_observer: {} },
    signals: ['metrics'],
  });
  const document = await loadConfig({
    locations: [`yaml:${JSON.stringify(config)}`, `yaml:${more}`],
    sets: [],
    env: {},
  });
  return { ...planConfig(document, registry), document };
}

/** A gateway's config, with one shard and `backend` behind it. */
export const sendingTo = (backend, parts) =>
  simpleConfig({
    exporters: { otlp_http: { endpoint: `http://${backend.address}` } },
    signals: ['metrics'],
    service: { sharding: { workers: 1 } },
    ...parts,
  });

/** The points of a metric that have these attributes, their own or their resource's. */
export const pointsOf = (items, name, wanted = {}) =>
  items
    .filter(({ metric }) => metric?.name === name)
    .map((point) => ({
      ...attributesOf(point.resource),
      ...attributesOf(point),
      value: Number(point.asInt ?? point.asDouble),
    }))
    .filter((point) => Object.entries(wanted).every(([key, value]) => point[key] === value));
