// A plugin of each kind. Each holds a timer from its start to its stop, so the suite sees whether both are passed on.
import { readFileSync } from 'node:fs';
import { defineExporter, defineExtension, defineLookupSource, defineProcessor, defineReceiver, z } from 'sluice';

const keys = { path: z.string() };

/** Its start fails on a missing file, with the timer already set. */
function ticking({ path }, tick = () => {}) {
  let timer;
  return {
    start() {
      timer = setInterval(tick, 5);
      readFileSync(path);
    },
    stop: () => clearInterval(timer),
  };
}

export default [
  defineReceiver({
    type: 'plugin',
    keys,
    create: (config, { emit }) =>
      ticking(config, () => {
        const body = { stringValue: readFileSync(config.path, 'utf8') };
        emit('logs', { resourceLogs: [{ scopeLogs: [{ logRecords: [{ body }] }] }] }).catch(() => {});
      }),
  }),
  defineProcessor({
    type: 'plugin',
    keys,
    create(config) {
      let last;
      return {
        // It reads an item long after the item's request was acknowledged.
        ...ticking(config, () => last?.get('body')),
        process(item) {
          last = item;
        },
      };
    },
  }),
  defineExporter({ type: 'plugin', keys, create: (config) => ({ ...ticking(config), send: () => undefined }) }),
  defineExtension({
    type: 'plugin',
    keys,
    authenticates: 'x-api-key',
    create: (config) => ({ ...ticking(config), authenticate: () => ({ subject: 'ada' }) }),
  }),
  defineLookupSource({
    type: 'plugin',
    keys,
    create: (config) => ({ ...ticking(config), lookup: async (key) => key }),
  }),
];
