// What the tests of queues and delivery share: a gateway with one exporter, a quick sender, and a backend's ledger.
import { Agent, request as httpRequest } from 'node:http';
import { expect, onTestFinished } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { logs, numbered, plain } from '../support/data.js';
import { ANY_PORT, QUICK_RETRY, STORAGE, simpleConfig, startGateway } from '../support/gateway.js';
import { encode } from '../support/proto.js';
import { until } from '../support/wait.js';

export const MIB = 1024 * 1024;
export const ON_DISK = { storage: 'file_storage' };
export const STORES = [
  ['on disk', ON_DISK],
  ['in memory', {}],
];
export const ONE_SHARD = { sharding: { workers: 1 } };
export const DOWN = { status: 503 };

/** A record's body is its name, and then padding after a `|`. */
const nameOf = (item) => plain(item.body).split('|')[0];

/**
 * A backend that keeps only the names of what it took, in order, so that it can take many megabytes.
 * `answer(names, tenant, headers)` decides each call, as `httpBackend`'s does.
 */
export async function ledgerBackend(answer = () => undefined) {
  const server = await httpBackend();
  const backend = {
    url: server.url,
    answer,
    calls: 0,
    taken: new Set(),
    count: (prefix) => [...backend.taken].filter((name) => name.startsWith(prefix)).length,
    arrived(names) {
      const missing = () => names.filter((name) => !backend.taken.has(name));
      return until(
        () => missing().length === 0,
        () => `${missing().length} of ${names.length} records, such as ${missing()[0]}, after ${backend.calls} calls`,
      );
    },
  };
  server.answer = async ({ items, headers }) => {
    server.attempts.length = server.requests.length = 0;
    backend.calls++;
    const names = items.map(nameOf);
    const given = await backend.answer(names, headers['x-tenant'], headers);
    if (!given) for (const name of names) backend.taken.add(name);
    return given;
  };
  return backend;
}

/** `forwards` has the senders' headers that tell tenants apart, each with the name that the backend gets it by. */
export function startWith(backend, sending_queue, options = {}) {
  const { forwards, exporter, extensions, receivers, service, openFiles } = options;
  const headers = Object.entries(forwards ?? {}).map(([from_context, key]) => ({ key, from_context }));
  const auth = forwards && { authenticator: 'headers_setter' };
  return startGateway(
    simpleConfig({
      signals: ['logs'],
      receivers: receivers ?? { otlp: { protocols: { http: { endpoint: ANY_PORT, include_metadata: true } } } },
      extensions: { ...STORAGE, ...(forwards && { headers_setter: { headers } }), ...extensions },
      exporters: {
        otlp_http: { endpoint: backend.url, sending_queue, retry_on_failure: QUICK_RETRY, auth, ...exporter },
      },
      service,
    }),
    { openFiles },
  );
}

export const BY_TENANT = { forwards: { 'x-tenant': 'x-tenant' } };

/** Returns `(names, { bytes, tenant, headers }) => status`, which pads each record to `bytes`. */
export function senderTo(gateway) {
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const url = `http://${gateway.address('http')}/v1/logs`;
  return (names, { bytes = 0, tenant, headers: more } = {}) =>
    new Promise((resolve, reject) => {
      const headers = { 'content-type': 'application/x-protobuf', ...(tenant && { 'x-tenant': tenant }), ...more };
      httpRequest(url, { method: 'POST', agent, headers }, (response) =>
        response.resume().on('end', () => resolve(response.statusCode)),
      )
        .on('error', reject)
        .end(encode('logs', logs(names.map((name) => `${name}|`.padEnd(bytes, '.')))));
    });
}

/** One request for each name, `atOnce` at a time. Each must be acknowledged. */
export async function sendEach(send, names, optionsOf = () => ({}), atOnce = 1) {
  const rest = names.values();
  const sendRest = async () => {
    for (const name of rest) expect(await send([name], optionsOf(name))).toBe(200);
  };
  await Promise.all(Array.from({ length: atOnce }, sendRest));
}

/** Sends requests of `records` records until `most` are taken or one is refused. Returns the names that were taken. */
export async function fill(send, prefix, { most, records, ...options }) {
  const taken = [];
  for (let index = 0; index < most; index++) {
    const names = numbered(`${prefix} ${index}`, records);
    if ((await send(names, options)) !== 200) break;
    taken.push(...names);
  }
  return taken;
}

/** Sends each name again until it is acknowledged, as a real sender does. */
export async function sendWithRetries(send, names, options) {
  for (const name of names)
    await until(
      async () => (await send([name], options)) === 200,
      () => `room for ${name}`,
    );
}

export async function metricReaches(gateway, name, expected, labels) {
  let value;
  await until(
    async () => {
      value = await gateway.metric(name, labels);
      return value === expected;
    },
    () => `${name} to be ${expected}; it is ${value}`,
  );
}
