import { readFileSync } from 'node:fs';
import { httpBackend } from '../../support/backends.js';
import { attributesOf, plain } from '../../support/data.js';
import { simpleConfig, startGateway } from '../../support/gateway.js';
import { until } from '../../support/wait.js';

/** The inputs of the field cases of one topic, by ID. */
export const fieldCases = (topic) =>
  Object.fromEntries(
    readFileSync(new URL('../../fixtures/field.jsonl', import.meta.url), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .filter((each) => each.topic === topic)
      .map(({ id, input, input_hex }) => [id, input_hex ? Buffer.from(input_hex, 'hex') : Buffer.from(input)]),
  );

/** One gateway for many receivers. `from(id, count)` waits for a receiver's records, each with `text` and `keys`. */
export async function startReceivers(receivers, { exporter, folder, ...config } = {}) {
  const backend = await httpBackend();
  const tagged = Object.entries(receivers).map(([id, keys]) => [id, { ...keys, resource: { receiver: id } }]);
  const exporters = {
    otlphttp: { endpoint: backend.url, ...exporter, sending_queue: { num_consumers: 1, ...exporter?.sending_queue } },
  };
  const gateway = await startGateway(
    simpleConfig({ receivers: Object.fromEntries(tagged), exporters, signals: ['logs'], ...config }),
    folder && { folder },
  );
  const of = (id) =>
    backend.items
      .filter((item) => attributesOf(item.resource).receiver === id)
      .map((item) => ({ ...item, text: plain(item.body), keys: attributesOf(item) }));
  const from = (id, count) =>
    until(
      () => of(id).length >= count && of(id),
      () =>
        `${count} records of ${id}; there are ${of(id).length}: ${of(id)
          .slice(-9)
          .map(({ text }) => text)}\n${gateway.run.stderr}`,
    );
  const texts = async (id, count) => (await from(id, count)).map(({ text }) => text);
  return { gateway, backend, of, from, texts };
}

export const counted = (gateway, name, labels, value) =>
  until(
    async () => (await gateway.metric(name, labels)) >= value,
    () => `${name} to reach ${value}`,
  );
