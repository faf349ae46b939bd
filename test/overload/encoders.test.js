// No stored entry makes an exporter take much memory or stall its shard. With SLUICE_TEST_ALL_ENCODERS=1, every request
// goes through every exporter, with and without the addon, which takes about an hour.
import { expect, test } from 'vitest';
import { EXPORTERS, gatewayTo, REQUESTS, sendTwice } from './encoder-cases.js';

const NO_ADDON = { SLUICE_NATIVE: '0' };
/** Formats that repeat a resource make gigabytes of some requests, so those are followed only this far. */
const SOME = 20;

/** The exporter, the request, how many of its items to wait for, and the environment. */
const CASES = [
  ['splunk_hec', 'a million records', 100_000],
  ['splunk_hec', 'a resource of 1 MB', SOME],
  ['elasticsearch as ECS', '5 million empty records', 50_000, NO_ADDON],
  ['OTLP/JSON', 'large records of control characters', Number.POSITIVE_INFINITY],
  ['file as JSON logs', 'a resource of 100 KB', 500],
  ['kafka by trace', 'a resource of 100 KB', 500],
  ['load_balancing', 'many resources of many traces', Number.POSITIVE_INFINITY, NO_ADDON],
  ['debug', 'one record of control characters', Number.POSITIVE_INFINITY],
];

async function expectHealthy(gateway) {
  expect(gateway.peakMib).toBeLessThan(300);
  expect(await gateway.metric('sluice_worker_restarts')).toBe(0);
}

test.each(CASES)('%s sends %s in bounded memory', async (exporter, request, enough, env = {}) => {
  const gateway = await gatewayTo(exporter, { env });
  expect((await sendTwice(gateway, request, enough)).failed).toBe(0);
  await expectHealthy(gateway);
});

test.each([
  ['elasticsearch', 'a record with a million attributes', /more than 100000 attributes/],
  ['splunk_hec', 'a histogram with a million buckets', /more than 100000 attributes, list elements or buckets/],
  ['splunk_hec', 'a long key around many values', /more than 12 MiB as text/],
  ['awss3', 'one record of control characters', /more than 28 MiB once it is encoded/],
])('%s rejects %s, and says why', async (exporter, request, reason) => {
  const gateway = await gatewayTo(exporter, { signal: REQUESTS[request].signal });
  expect(await sendTwice(gateway, request)).toEqual({ sent: 0, failed: 2 });
  await gateway.logged(reason);
  await expectHealthy(gateway);
});

if (process.env.SLUICE_TEST_ALL_ENCODERS) {
  const logRequests = Object.keys(REQUESTS).filter((name) => !REQUESTS[name].signal);
  const all = Object.keys(EXPORTERS).flatMap((exporter) =>
    logRequests.flatMap((request) => [{}, NO_ADDON].map((env) => [exporter, request, env])),
  );
  test.each(all)('%s settles %s in bounded memory, with %j', async (exporter, request, env) => {
    const gateway = await gatewayTo(exporter, { env });
    await sendTwice(gateway, request, REQUESTS[request].items > 1e4 ? 200_000 : 500);
    await expectHealthy(gateway);
  });
}
