import type { z } from 'zod';
import { section } from '../../../config/fields.ts';
import { httpUrl } from '../../../config/network/client.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { httpScrapeKeys, scraperKeys } from '../shared/scraper/config.ts';
import { METRICS } from './metrics.ts';

const schema = section({
  endpoint: httpUrl().prefault('http://localhost:80/status').describe('A location with `stub_status`.'),
  ...scraperKeys(METRICS, '10s'),
  ...httpScrapeKeys,
});

export type Config = z.output<typeof schema>;

export const nginxReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'nginx',
  summary: "Scrapes nginx's `stub_status` page.",
  signals: ['metrics'],
  singleton: true,
  schema,
  module: new URL('./receiver.js', import.meta.url),
};
