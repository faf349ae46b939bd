import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { QUICK_RETRY, STORAGE, simpleConfig, startGateway } from '../support/gateway.js';
import { until } from '../support/wait.js';

export const repeated = (part, count) => Buffer.alloc(part.length * count, part);

/** Resolves with the URL. */
export async function serve(handle) {
  const server = createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A gateway with a queue of 8 MiB on disk. Its backend decodes nothing, and answers 503 until `isUp` is set. */
export async function startBeforeBackend(receivers, { isUp = false, extensions, ...options } = {}) {
  const backend = { isUp };
  const exporter = {
    endpoint: await serve((request, response) =>
      request.resume().on('end', () => response.writeHead(backend.isUp ? 200 : 503).end()),
    ),
    compression: 'none',
    retry_on_failure: QUICK_RETRY,
    sending_queue: { storage: 'file_storage', sizer: 'bytes', queue_size: 8 * 2 ** 20 },
  };
  const gateway = await startGateway(
    simpleConfig({
      receivers,
      exporters: { otlp_http: exporter },
      extensions: { ...STORAGE, ...extensions },
      signals: ['logs'],
    }),
    options,
  );
  let sent;
  const delivered = (count) =>
    until(
      async () => {
        sent = await gateway.metric('otelcol_exporter_sent_log_records');
        return sent === count;
      },
      () => `${count} records; there are ${sent}\n${gateway.run.stderr.slice(-3000)}`,
    );
  /** Resolves once this many scrapes have found data in the queue, which gives the gateway turns to read more. */
  const holdsData = (scrapes) => {
    let left = scrapes;
    return until(async () => (await gateway.metric('sluice_queue_bytes')) > 0 && --left === 0);
  };
  return { gateway, backend, delivered, holdsData };
}
