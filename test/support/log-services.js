// Senders and backends for the log services, written from their protocols and sharing no code with the gateway.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import protobuf from 'protobufjs';
import { onTestFinished } from 'vitest';
import { ExportRequest } from '../../dist/src/contract/export-request.js';
import { httpBackend } from './backends.js';
import { attributesOf, itemsOf, plain } from './data.js';
import { startGateway } from './gateway.js';
import { fakeContext } from './in-process.js';
import { encode } from './proto.js';

const PushRequest = protobuf
  .parse(`syntax = "proto3";
    message PushRequest { repeated Stream streams = 1; }
    message Stream { string labels = 1; repeated Entry entries = 2; uint64 hash = 3; }
    message Entry { Time timestamp = 1; string line = 2; repeated Pair metadata = 3; }
    message Time { int64 seconds = 1; int32 nanos = 2; }
    message Pair { string name = 1; string value = 2; }`)
  .root.lookupType('PushRequest');

export const lokiProtobuf = (streams) => Buffer.from(PushRequest.encode({ streams }).finish());

export const record = (item) => ({
  body: plain(item.body),
  time: item.timeUnixNano,
  attributes: attributesOf(item),
  resource: attributesOf(item.resource),
});

/** A gateway without a queue, so that an answer means the backend has the data. */
export async function receiving(receivers, { extensions = {}, metrics = [] } = {}) {
  const backend = await httpBackend();
  const out = { endpoint: backend.url, sending_queue: { enabled: false }, retry_on_failure: { enabled: false } };
  const pipeline = (ids) => ({ receivers: ids, exporters: ['otlp_http'] });
  const pipelines = {
    logs: pipeline(Object.keys(receivers)),
    ...(metrics.length > 0 && { metrics: pipeline(metrics) }),
  };
  const service = { extensions: Object.keys(extensions), pipelines };
  const gateway = await startGateway({ receivers, extensions, exporters: { otlp_http: out }, service });
  /** Gives the answer, and the items that the request brought. */
  const sender =
    (id, running = gateway) =>
    async (path, body, headers = {}, method = 'POST') => {
      const before = backend.items.length;
      const response = await fetch(`http://${running.address('http', id)}${path}`, { method, headers, body });
      const text = await response.text();
      const items = backend.items.slice(before);
      const json = response.headers.get('content-type') === 'application/json' && text ? JSON.parse(text) : undefined;
      const bodies = items.map((item) => plain(item.body));
      return { status: response.status, headers: response.headers, text, json, items, bodies };
    };
  return { gateway, backend, sender };
}

/** `answer({ url, headers, text })` gives `{ status, headers, body }`, where an object is sent as JSON. */
export async function serviceBackend(answer) {
  const service = { requests: [], answer };
  const server = createServer(async (incoming, response) => {
    const raw = await buffer(incoming);
    const text = String(incoming.headers['content-encoding'] === 'gzip' ? gunzipSync(raw) : raw);
    const request = { url: new URL(incoming.url, service.url), headers: incoming.headers, text };
    service.requests.push(request);
    const { status = 200, headers, body = '' } = await service.answer(request);
    response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(service, { url: `http://127.0.0.1:${server.address().port}` });
}

/** An exporter in this process. Returns `(signal, data, metadata) => outcome`, for one attempt. */
export async function exporterOf(definition, config, context = fakeContext()) {
  const { create } = await import(definition.module.href);
  const exporter = await create(definition.schema.parse(config), context);
  await exporter.start?.();
  onTestFinished(() => exporter.stop());
  return (signal, data, metadata = {}) => {
    const about = { signal, items: itemsOf(data).length, metadata, destination: '', timeoutMs: 0 };
    return exporter.send(new ExportRequest(about, [Buffer.from(encode(signal, data))]));
  };
}

/** What is wrong with a config, in one text. */
export const problemsOf = (definition, config) =>
  definition.schema
    .safeParse(config)
    .error?.issues.map(({ path, message }) => `${path.join('::')} ${message}`)
    .join('\n');

/** Any plain value as an AnyValue. */
export function anyValue(value) {
  if (Array.isArray(value)) return { arrayValue: { values: value.map(anyValue) } };
  if (typeof value === 'object') return value.doubleValue ? value : { kvlistValue: { values: pairs(value) } };
  if (typeof value === 'string') return { stringValue: value };
  return typeof value === 'boolean' ? { boolValue: value } : { intValue: String(value) };
}

export const pairs = (map) => Object.entries(map).map(([key, value]) => ({ key, value: anyValue(value) }));

export const logsOf = (logRecords, resource = {}, scope = {}) => ({
  resourceLogs: [{ resource: { attributes: pairs(resource) }, scopeLogs: [{ scope, logRecords }] }],
});

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
