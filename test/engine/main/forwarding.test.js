import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ANY_PORT, simpleConfig } from '../../support/gateway.js';
import { openTcp } from '../../support/send.js';
import { until } from '../../support/wait.js';
import { startService } from '../support.js';

test("a stream's batches stay in order while the worker that they go to restarts", async () => {
  const gateway = await startService((folder) =>
    simpleConfig({
      signals: ['logs'],
      receivers: { tcp_log: { listen_address: ANY_PORT } },
      exporters: { file: { path: join(folder, 'out.jsonl'), append: true } },
    }),
  );
  const { workers } = gateway.service;
  const solo = () => workers.at(workers.shardCount);
  const socket = (await openTcp(Number(gateway.address('tcp').split(':')[1]))).setNoDelay();
  const sent = [];
  const sendLine = () => socket.write(`${sent[sent.push(`line ${sent.length}`) - 1]}\n`);

  workers.died(solo(), { cause: 'error', reason: 'a test ends it' });
  // Each look sends one more line, up to the moment that the worker is back.
  await until(() => sendLine() && solo().isReady);
  sendLine();

  const written = () => readFileSync(join(gateway.folder, 'out.jsonl'), 'utf8').match(/line \d+/g) ?? [];
  await until(() => written().length >= sent.length);
  expect(sent.length).toBeGreaterThan(2);
  expect(written()).toEqual(sent);
});
