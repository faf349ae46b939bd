import { gzipSync } from 'node:zlib';
import { Packr, unpackMultiple } from 'msgpackr';
import { expect, test } from 'vitest';
import { ANY_PORT } from '../support/gateway.js';
import { openTcp } from '../support/send.js';
import { until } from '../support/wait.js';
import { repeated, startBeforeBackend } from './sources-support.js';

const packr = new Packr({ useRecords: false, variableMapSize: true });
const pack = (value) => Buffer.from(packr.pack(value));
const LINE = pack([1, { log: 'x'.repeat(1000) }]);
const gzipMessage = (gzip, chunk) => pack(['app', gzip, { compressed: 'gzip', chunk }]);

async function start(options) {
  const started = await startBeforeBackend({ fluent_forward: { endpoint: ANY_PORT } }, options);
  const { gateway } = started;
  /** Resolves with the socket, whose `acks` are the IDs of the chunks that were acknowledged so far. */
  const send = async (...parts) => {
    const socket = await openTcp(gateway.port('tcp'));
    let answers = Buffer.alloc(0);
    socket.on('data', (bytes) => {
      answers = Buffer.concat([answers, bytes]);
    });
    for (const part of parts) socket.write(part);
    return Object.defineProperty(socket, 'acks', {
      get: () => (answers.length ? unpackMultiple(answers).map(({ ack }) => ack) : []),
    });
  };
  return { ...started, send };
}

const many = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

test('gzip chunks wait for a full queue as they came, and all arrive once it drains', async () => {
  const { gateway, backend, send, delivered, holdsData } = await start();
  const ids = ['a', 'b', 'c', 'd'];
  // Fluentd sends a chunk as several gzip members.
  const gzip = repeated(gzipSync(repeated(LINE, 3000)), 10);
  const sockets = await many(3, () => send(Buffer.concat(ids.map((id) => gzipMessage(gzip, id)))));
  await holdsData(30);
  expect(sockets.flatMap(({ acks }) => acks)).toEqual([]);
  backend.isUp = true;
  await until(() => sockets.every(({ acks }) => acks.length === ids.length));
  for (const { acks } of sockets) expect(acks).toEqual(ids);
  await delivered(3 * ids.length * 30_000);
  expect(gateway.peakMib).toBeLessThan(300);
});

test('many connections with unfinished chunks take little memory, and a small sender is served', async () => {
  const { gateway, send, holdsData } = await start();
  const message = pack(['app', repeated(LINE, 8000), { chunk: 'large' }]);
  await many(80, () => send(message.subarray(0, -10)));
  await until(async () => (await gateway.metric('sluice_ingress_in_flight_bytes')) > 12 * 2 ** 20);
  const small = await send(pack(['app', LINE, { chunk: 'small' }]));
  await until(() => small.acks.length > 0);
  await holdsData(50);
  expect(gateway.peakMib).toBeLessThan(300);
});

test('many connections with whole large chunks are all acknowledged', async () => {
  const { gateway, backend, send, delivered, holdsData } = await start();
  const message = pack(['app', repeated(LINE, 8000), { chunk: 'large' }]);
  const sockets = await many(60, () => send(message));
  await holdsData(30);
  backend.isUp = true;
  await until(() => sockets.every(({ acks }) => acks.length === 1));
  await delivered(60 * 8000);
  expect(gateway.peakMib).toBeLessThan(300);
});

test('millions of tiny entries and huge records are converted or refused within the memory limit', async () => {
  const { gateway, send, delivered } = await start({ isUp: true });
  const tiny = gzipSync(repeated(pack([1, {}]), 2_000_000));
  const long = gzipSync(pack([1, { log: 'x'.repeat(6_000_000) }]));
  // [1, {0: nil, 0: nil, ...}] with 15 million pairs.
  const hugeMap = Buffer.concat([Buffer.from('9201df00e4e1c0', 'hex'), repeated(Buffer.from('00c0', 'hex'), 15e6)]);
  const refused = await many(2, () => send(gzipMessage(gzipSync(hugeMap), 'map')));
  const taken = await many(2, () => send(gzipMessage(tiny, 'tiny'), gzipMessage(long, 'long')));
  await until(() => taken.every(({ acks }) => acks.length === 2) && refused.every(({ destroyed }) => destroyed));
  expect(refused.flatMap(({ acks }) => acks)).toEqual([]);
  await gateway.logged(/a record is longer as OTLP than max_message_size/);
  await delivered(2 * 2_000_001);
  expect(gateway.peakMib).toBeLessThan(300);
});
