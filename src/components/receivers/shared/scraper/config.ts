// The config keys of the receivers that ask a server for its metrics.
import { z } from 'zod';
import { duration, goOnly, section } from '../../../../config/fields.ts';
import { httpClientKeys } from '../../../../config/network/client.ts';
import type { Catalogue } from './catalogue.ts';

export const toggle = (isOn: boolean, meaning: string) =>
  section({ enabled: z.boolean().default(isOn) })
    .prefault({})
    .describe(meaning);

export const scraperKeys = (catalogue: Catalogue, interval: string) => ({
  collection_interval: duration(interval, { positive: true }).describe('The time between scrapes.'),
  initial_delay: duration('1s').describe('The time before the first.'),
  timeout: duration('10s').describe('How long a scrape may take. 0: until the next is due.'),
  metrics: section(
    Object.fromEntries(
      Object.entries(catalogue).map(([name, { isOptional, help }]) => [name, toggle(!isOptional, help)]),
    ),
  ).prefault({}),
});

export type ScraperConfig = z.output<z.ZodObject<ReturnType<typeof scraperKeys>>>;

const noPool = goOnly('has no effect: each scrape has a connection of its own');
const noCompression = goOnly('has no effect: a scrape is not compressed');

export const httpScrapeKeys = {
  ...httpClientKeys,
  compression: noCompression,
  compression_params: noCompression,
  max_conns_per_host: noPool,
  idle_conn_timeout: noPool,
  disable_keep_alives: noPool,
  follow_redirects: z.boolean().default(true).describe('Up to 10. Credentials and headers go only to the first host.'),
};

export type HttpScrapeConfig = z.output<z.ZodObject<typeof httpScrapeKeys>>;
