import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { EventTime, FluentClient } from '@fluent-org/logger';
import fc from 'fast-check';
import { Packr } from 'msgpackr';
import { expect, onTestFinished, test } from 'vitest';
import { MsgpackError } from '../../../dist/src/components/receivers/fluent-forward/msgpack.js';
import { ForwardReader, Messages } from '../../../dist/src/components/receivers/fluent-forward/protocol.js';
import { MessageSplitter } from '../../../dist/src/components/receivers/fluent-forward/splitter.js';
import { validate } from '../../../dist/src/otlp/validate.js';
import { attributesOf, itemsOf, plain } from '../../support/data.js';
import { ANY_PORT } from '../../support/gateway.js';
import { decode } from '../../support/proto.js';
import { openTcp } from '../../support/send.js';
import { until } from '../../support/wait.js';
import { counted, startReceivers } from './support.js';

const packr = new Packr({ useRecords: false, variableMapSize: true });
const pack = (value) => Buffer.from(packr.pack(value));
const hex = (text) => Buffer.from(text, 'hex');

function read(...chunks) {
  const reader = new ForwardReader({ maxBytes: 4096, scope: '', attributes: {}, resource: {}, repaired: { value: 0 } });
  const splitter = new MessageSplitter(4096);
  const [batches, answers] = [[], []];
  let [error, invalid] = [undefined, 0];
  const convert = (bytes) => {
    const messages = new Messages(bytes, 1);
    // Slices start tiny, so that most messages are interrupted.
    while (!messages.isDone) batches.push(...[reader.read(messages, 2 * messages.exceeds || 64, 1) ?? []].flat());
    answers.push(...messages.answers);
    invalid += messages.invalid;
    if (messages.error) throw messages.error;
  };
  try {
    for (const chunk of chunks) splitter.write(chunk, convert);
  } catch (thrown) {
    if (!(thrown instanceof MsgpackError)) throw thrown;
    error = thrown.message;
  }
  const rest = { invalid, answer: answers.length > 0 ? Buffer.concat(answers) : undefined };
  for (const { bytes, items } of batches)
    expect(validate('logs', bytes)).toMatchObject({ items, rejectedItems: 0, repairedStrings: 0 });
  return { ...rest, error, records: itemsOf(...batches.map(({ bytes }) => decode('logs', bytes))) };
}

test('values keep their types, and the log or message key is the body', () => {
  const values = { n: -3, big: 2n ** 60n, f: 0.5, yes: true, list: [1, 'a'], map: { k: { j: 1 } }, message: 'second' };
  const [record] = read(
    pack(['app', 7, { log: 'text', ...values, bin: Buffer.from('é'), huge: 2n ** 64n - 1n }]),
  ).records;
  expect([plain(record.body), record.timeUnixNano]).toEqual(['text', '7000000000']);
  expect(attributesOf(record)).toEqual({ ...values, bin: 'é', huge: '18446744073709551615', 'fluent.tag': 'app' });
  // ["t", 1, {"a": 1.0, "b": "\xff"}]
  expect(read(hex('93a1740182a161cb3ff0000000000000a162a1ff')).records[0].attributes.slice(0, 2)).toEqual([
    { key: 'a', value: { doubleValue: 1 } },
    { key: 'b', value: { stringValue: '\ufffd' } },
  ]);
});

test("Fluentd's packed string, Fluent Bit's metadata and deep nesting are read, and a bad entry costs itself", () => {
  const deep = Array.from({ length: 200 }).reduce((inner) => ({ k: inner }), 1);
  const entries = Buffer.concat([
    hex('92d7000000000900000001'),
    pack({ log: 'a' }),
    ...[[1, 'no map'], 5, [[2, { m: 1 }], { log: 'b', deep }]].map(pack),
  ]);
  const asString = Buffer.concat([hex('92a174da'), Buffer.from([entries.length >> 8, entries.length]), entries]);
  const { records, invalid } = read(hex('c0'), asString);
  expect(records.map((record) => [plain(record.body), record.timeUnixNano])).toEqual([
    ['a', '9000000001'],
    ['b', '2000000000'],
  ]);
  expect([invalid, attributesOf(records[1])['fluent.metadata']]).toEqual([2, { m: 1 }]);
});

test.each([
  [Buffer.from('["tag",1,{}]'), 'not the Forward protocol'],
  [hex('92a174c6ffffffff'), 'longer than max_message_size'],
  [hex('ddffffffff'), 'longer than max_message_size'],
  [pack(['t', gzipSync(Buffer.alloc(9999)), { compressed: 'gzip', chunk: 'c' }]), 'inflated, it is longer'],
  [pack(['t', hex('00'), { compressed: 'gzip', chunk: 'c' }]), 'gzip is broken'],
  [pack(['t', hex('9201'), { chunk: 'c' }]), 'cut short'],
  [pack([1, 2]), 'not a tag'],
])('bad message %# is refused with its cause, and not acknowledged', (bytes, cause) => {
  expect(read(bytes)).toMatchObject({ error: expect.stringContaining(cause), answer: undefined });
});

test('neither chunking nor damage changes the outcome or crashes the reader', () => {
  const entry = fc.tuple(fc.nat(), fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 2 }), { maxKeys: 3 }));
  const stream = fc.array(fc.array(entry, { maxLength: 3 }), { minLength: 1, maxLength: 3 });
  const property = fc.property(stream, fc.nat(), fc.nat(), fc.option(fc.nat(255)), (messages, cut, place, damage) => {
    const bytes = Buffer.concat(
      messages.map((entries, i) => pack(['t', i % 2 ? entries : Buffer.concat(entries.map(pack)), { chunk: `${i}` }])),
    );
    if (damage !== null) bytes[place % bytes.length] = damage;
    const { error, ...whole } = read(bytes);
    const step = 1 + (cut % 20);
    const chunks = Array.from({ length: Math.ceil(bytes.length / step) }, (_, i) =>
      bytes.subarray(i * step, (i + 1) * step),
    );
    expect(read(...chunks)).toMatchObject(whole);
    if (damage === null) expect([error, whole.records.length]).toEqual([undefined, messages.flat().length]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a real client is served in all four modes, and a chunk is acknowledged only once it is stored', async () => {
  const { gateway, backend, from, texts } = await startReceivers(
    { fluent_forward: { endpoint: ANY_PORT }, 'fluentforward/unix': { endpoint: 'unix://forward.sock' } },
    { exporter: { sending_queue: { enabled: false }, retry_on_failure: { enabled: false } } },
  );
  const port = gateway.port('tcp', 'fluent_forward');
  const modes = ['Message', 'Forward', 'PackedForward', 'CompressedPackedForward'];
  for (const eventMode of modes) {
    const client = new FluentClient('app', {
      socket: { host: '127.0.0.1', port },
      eventMode,
      ack: { ackTimeout: 45_000 },
    });
    await client.emit('web', { message: eventMode }, new EventTime(1_781_524_800, 123_456_789));
    await client.disconnect();
  }
  expect((await from('fluent_forward', 4)).map(({ text, keys, timeUnixNano }) => [text, keys, timeUnixNano])).toEqual(
    modes.map((mode) => [mode, { 'fluent.tag': 'app.web' }, '1781524800123456789']),
  );

  const chunk = (id) => pack(['t', [[1, { log: id }]], { chunk: id }]);
  const held = {};
  backend.answer = () => new Promise((resolve) => Object.assign(held, { release: resolve }));
  const waiting = await openTcp(port);
  const answer = buffer(waiting.end(chunk('slow')));
  await until(() => held.release);
  expect(waiting.bytesRead).toBe(0);
  held.release();
  expect(await answer).toEqual(pack({ ack: 'slow' }));

  backend.answer = () => ({ status: 503 });
  const refused = await openTcp(port);
  refused.write(chunk('refused'));
  await once(refused.resume(), 'close');
  expect(refused.bytesRead).toBe(0);

  backend.answer = () => undefined;
  const local = connect(join(gateway.folder, 'forward.sock'));
  local.write(Buffer.concat([chunk('good'), Buffer.from('GET /')]));
  expect(await buffer(local)).toEqual(pack({ ack: 'good' }));
  expect(await texts('fluentforward/unix', 1)).toEqual(['good']);
  await counted(gateway, 'sluice_receiver_invalid_requests', {}, 1);

  const udp = createSocket('udp4');
  onTestFinished(() => udp.close());
  udp.send(hex('00'), gateway.port('udp'), '127.0.0.1');
  expect((await once(udp, 'message'))[0]).toEqual(hex('00'));
});
