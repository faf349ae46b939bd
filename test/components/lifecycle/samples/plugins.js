// A sample for each kind of plugin, by the name of its module in src/components/plugins/kinds.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { guarding } from './extensions.js';

const service = { plugins: [fileURLToPath(new URL('./plugins.mjs', import.meta.url))] };
const plain = (environment) => ({ service, config: { path: environment.file('text', 'nothing yet') } });
const component = (kind, sample) => ({ kind, type: 'plugin', sample });

export const plugins = {
  receiver: component('receiver', (environment) => {
    const { config } = plain(environment);
    return { service, config, give: (_, text) => writeFileSync(config.path, text) };
  }),
  processor: component('processor', plain),
  exporter: component('exporter', plain),
  extension: component('extension', (environment) => ({
    ...plain(environment),
    ...guarding('plugin', { 'x-api-key': 'secret' }),
  })),
  lookup: {
    kind: 'processor',
    type: 'lookup',
    sample(environment) {
      const source = { type: 'plugin', ...plain(environment).config };
      return { service, config: { source, attributes: [{ key: 'found', from_attribute: 'user' }] } };
    },
  },
};
