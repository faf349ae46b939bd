// Senders and backends for the tests of the budget. They only count, so that the test's own process stays light.
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { logs } from '../support/data.js';
import { QUICK_RETRY } from '../support/gateway.js';
import { freePort } from '../support/ports.js';
import { encode } from '../support/proto.js';

export const MIB = 2 ** 20;
export const MAX_RSS_MIB = 300;

/** An export request of about this size. Joining requests is concatenation. */
export function requestOf(bytes) {
  const part = encode('logs', logs(Array(Math.min(100, Math.ceil(bytes / 1000))).fill('x'.repeat(1000))));
  return Buffer.concat(Array(Math.max(1, Math.floor(bytes / part.length))).fill(part));
}

/** A backend that takes everything without decoding it. `exporter` is the config that leads to it. */
export async function sink() {
  const backend = { bytes: 0 };
  const server = createServer((incoming, response) =>
    incoming.on('data', (chunk) => (backend.bytes += chunk.length)).on('end', () => response.end()),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  backend.exporter = { endpoint: `http://127.0.0.1:${server.address().port}`, compression: 'none' };
  return backend;
}

export const deadExporter = async (sending_queue) => ({
  endpoint: `http://127.0.0.1:${await freePort()}`,
  retry_on_failure: { ...QUICK_RETRY, max_elapsed_time: 0 },
  sending_queue,
});

/** Returns `(body, headers, signal) => status`, which is 0 if the connection broke. */
export function httpSender(port) {
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  return (body, headers, signal = 'logs') =>
    new Promise((resolve) => {
      const options = { host: '127.0.0.1', port, agent, method: 'POST', path: `/v1/${signal}` };
      request({ ...options, headers: { 'content-type': 'application/x-protobuf', ...headers } }, (response) =>
        resolve(response.resume().statusCode),
      )
        .on('error', () => resolve(0))
        .end(body);
    });
}

/** Sends until `send` says that the request was taken, and returns the number of tries. */
export async function withRetries(send) {
  for (let tries = 1; tries < 200; tries++) {
    if (await send()) return tries;
    await sleep(200);
  }
  throw new Error('the request was never taken');
}
