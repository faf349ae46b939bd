import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { startBeforeBackend } from '../../overload/sources-support.js';
import { httpBackend } from '../../support/backends.js';
import { attributesOf, logs, numbered, spans } from '../../support/data.js';
import { QUICK_RETRY, simpleConfig, startGateway } from '../../support/gateway.js';
import { encode } from '../../support/proto.js';
import { until } from '../../support/wait.js';
import {
  committed,
  createTopic,
  direct,
  expire,
  kafka,
  logsMessage,
  ONE_SHARD,
  read,
  receiver,
  write,
} from './support.js';

const start = (receivers, exporter, more) =>
  startGateway(
    simpleConfig({ receivers, exporters: { otlp_http: exporter }, signals: ['logs'], service: ONE_SHARD, ...more }),
  );

const joins = (gateway) => gateway.logs.filter((line) => line.msg === 'Joined the consumer group');

test('encodings, Java’s compression, headers, patterns and SASL', async () => {
  const inputs = {
    raw: [Buffer.from([0xff, 0]), ['/wA=']],
    text: [Buffer.from(' two\nlines '), [' two\nlines ']],
    text_shift_jis: [Buffer.from([0x93, 0xfa]), ['日']],
    json: [Buffer.from('{"a":[1.5]}'), [{ a: [1.5] }]],
    text_encoding: [Buffer.from('first\r\nsecond\n'), ['first', 'second']],
    otlp_json: [Buffer.from(JSON.stringify(logs(['from json']))), ['from json']],
  };
  const receivers = {};
  for (const [encoding, [value]] of Object.entries(inputs)) {
    await createTopic(`in-${encoding}`);
    await write(`in-${encoding}`, [{ value }]);
    receivers[`kafka/${encoding}`] = receiver(encoding, { logs: { topics: [`in-${encoding}`], encoding } });
  }
  // The broker compresses these itself.
  const long = 'y'.repeat(100_000);
  for (const codec of ['snappy', 'lz4', 'zstd', 'gzip']) {
    await createTopic(`java-${codec}`, 1, { 'compression.type': codec });
    await write(`java-${codec}`, [{ ...logsMessage(`${codec}${long}`), headers: { Team: 'blue', other: 'no' } }]);
  }
  receivers.kafka = receiver('java', {
    brokers: [`localhost:${kafka.ports.SASL_SSL}`],
    tls: { ca_pem: kafka.ca },
    auth: { sasl: { mechanism: 'SCRAM-SHA-256', username: 'ada', password: 'secret' } },
    logs: { topics: ['^java-'], exclude_topics: ['gzip$'] },
    group_rebalance_strategies: ['sticky'],
    group_instance_id: 'fixed',
    header_extraction: { extract_headers: true, headers: ['Team'] },
  });
  const backend = await httpBackend();
  const gateway = await start(receivers, direct(backend), { extensions: { text_encoding: {} } });
  const expected = [
    ...Object.values(inputs).flatMap(([, bodies]) => bodies),
    `snappy${long}`,
    `lz4${long}`,
    `zstd${long}`,
  ];
  const items = await backend.received(expected.length);
  expect(backend.bodies).toEqual(expect.arrayContaining(expected));
  expect(attributesOf(items.find((item) => item.body.stringValue?.startsWith('lz4')).resource)).toEqual({
    'service.name': 'shop',
    'kafka.header.Team': 'blue',
  });
  expect(joins(gateway).find((line) => line.id === 'kafka').partitions).toBe('java-lz4/0 java-snappy/0 java-zstd/0');
});

test('what cannot be decoded, inflated or delivered is set aside, and its neighbours go on', async () => {
  await createTopic('dirty');
  await write('dirty', [
    logsMessage('a'),
    { key: Buffer.from('k'), value: Buffer.from('not protobuf') },
    logsMessage('poison'),
    logsMessage('b'),
  ]);
  await write('dirty', [logsMessage('z'.repeat(50_000))], { compression: 'gzip' });
  await write('dirty', [logsMessage('c')]);
  const backend = await httpBackend();
  backend.answer = ({ items }) =>
    items.some((item) => item.body.stringValue === 'poison') ? { status: 400 } : undefined;
  const settings = {
    logs: { topics: ['dirty'] },
    dead_letters: { topic: 'dirty-dead' },
    max_decompress_batch_bytes: 10_000,
  };
  const gateway = await start({ kafka: receiver('dirty', settings) }, direct(backend));
  await until(
    async () => (await committed('dirty')) === 6,
    () => gateway.run.stderr,
  );
  expect(backend.bodies.sort()).toEqual(['a', 'b', 'c']);
  const dead = (await read('dirty-dead')).sort((a, b) => a.headers['sluice.offset'] - b.headers['sluice.offset']);
  expect(dead).toMatchObject([
    { key: 'k', value: Buffer.from('not protobuf'), headers: { 'sluice.topic': 'dirty', 'sluice.offset': '1' } },
    { value: logsMessage('poison').value, headers: { 'sluice.reason': expect.stringContaining('400') } },
    { headers: { 'sluice.reason': expect.stringContaining('max_decompress_batch_bytes') } },
  ]);
  expect(await gateway.metric('sluice_kafka_receiver_set_aside_messages')).toBe(3);
  expect(await gateway.metric('otelcol_kafka_receiver_unmarshal_failed_log_records')).toBe(2);
});

test('error_backoff pauses one partition and retries its message, with no commit and no rebalance', async () => {
  await createTopic('stuck', 2);
  await write('stuck', [logsMessage('stuck')]);
  const backend = await httpBackend();
  backend.answer = ({ items }) => (items[0].body.stringValue === 'stuck' ? { status: 503 } : undefined);
  const settings = { logs: { topics: ['stuck'] }, error_backoff: { enabled: true, ...QUICK_RETRY } };
  const gateway = await start(
    { kafka: receiver('stuck', settings) },
    direct(backend, { retry_on_failure: { enabled: false } }),
  );
  await until(() => backend.attempts.length >= 10);
  await write('stuck', [logsMessage('behind'), { ...logsMessage('beside'), partition: 1 }]);
  await until(async () => (await committed('stuck')) === 1);
  expect(backend.bodies).toEqual(['beside']);
  expect(await gateway.metric('otelcol_kafka_receiver_offset_lag', { partition: '0' })).toBe(2);

  backend.answer = () => undefined;
  await until(async () => (await committed('stuck')) === 3);
  expect(backend.bodies).toEqual(['beside', 'stuck', 'behind']);
  expect(joins(gateway)).toHaveLength(1);
});

test.each([true, false])('a full queue loses nothing and keeps the order (error_backoff: %s)', async (enabled) => {
  const topic = `full-${enabled}`;
  const bodies = numbered('line', 30);
  await createTopic(topic);
  await write(
    topic,
    bodies.map((body) => logsMessage(body)),
  );
  const backend = await httpBackend({ isUp: false });
  const settings = {
    logs: { topics: [topic] },
    error_backoff: { enabled, initial_interval: '5ms', max_interval: '20ms' },
  };
  const queue = { sending_queue: { queue_size: 5, num_consumers: 1 }, retry_on_failure: QUICK_RETRY };
  const gateway = await start({ kafka: receiver(topic, settings) }, direct(backend, queue));
  await until(async () => (await gateway.metric('otelcol_receiver_accepted_log_records')) === 5);
  expect(await committed(topic)).toBeLessThanOrEqual(5);
  await backend.start();
  await backend.received(30);
  expect(backend.bodies).toEqual(bodies);
});

test('latest skips only what was there, signals share a topic, and expired offsets are reported', async () => {
  await createTopic('old');
  await write('old', [logsMessage('old')]);
  const backend = await httpBackend();
  const settings = {
    initial_offset: 'latest',
    signal_header: true,
    logs: { topics: ['old', 'young'] },
    traces: { topics: ['young'] },
  };
  const gateway = await start({ kafka: receiver('late', settings) }, direct(backend), { signals: ['logs', 'traces'] });
  await until(async () => (await committed('late')) === 1);
  const span = { value: Buffer.from(encode('traces', spans([1]))), headers: { 'otelcol.signal': 'traces' } };
  await write('young', [{ ...logsMessage('young'), headers: { 'otelcol.signal': 'logs' } }, span], {
    autocreateTopics: true,
  });
  await backend.received(2);
  expect(backend.requests.map(({ signal }) => signal).sort()).toEqual(['logs', 'traces']);

  expect(await gateway.stop()).toBe(0);
  await write(
    'old',
    ['expired', 'expired too', 'kept'].map((body) => logsMessage(body)),
  );
  await expire('old', 3);
  const again = await gateway.restart();
  await backend.received(3);
  expect(backend.bodies.filter(Boolean)).toEqual(['young', 'kept']);
  expect(await again.metric('sluice_kafka_receiver_expired_messages')).toBe(2);
});

test('a backend that rejects everything costs nothing, unless message_marking says to go on', async () => {
  await createTopic('denied');
  await write('denied', [logsMessage('a'), logsMessage('b')]);
  const backend = await httpBackend();
  backend.answer = ({ items }) => ({ status: items[0].body.stringValue === 'a' ? 401 : 503 });
  const settings = {
    logs: { topics: ['denied'] },
    error_backoff: { enabled: true, ...QUICK_RETRY, max_elapsed_time: '100ms' },
  };
  const receivers = {
    kafka: receiver('holds', settings),
    'kafka/skips': receiver('skips', { ...settings, message_marking: { on_error: true } }),
  };
  await start(receivers, direct(backend, { retry_on_failure: { enabled: false } }));
  await until(async () => (await committed('skips')) === 2 && backend.attempts.length > 15);
  expect(await committed('holds')).toBe(0);
  backend.answer = () => undefined;
  await until(async () => (await committed('holds')) === 2);
  expect(backend.bodies.sort()).toEqual(['a', 'b']);
});

test('the offset stays before a message that the dead-letter topic rejects, until skipping is allowed', async () => {
  await createTopic('oversize');
  await createTopic('oversize-dead', 1, { 'max.message.bytes': '1000' });
  await write('oversize', [logsMessage('a'), { value: randomBytes(5000) }, logsMessage('b')]);
  const backend = await httpBackend();
  const settings = { logs: { topics: ['oversize'] }, dead_letters: { topic: 'oversize-dead' } };
  const gateway = await start({ kafka: receiver('oversize', settings) }, direct(backend));
  await gateway.logged(/the dead-letter topic rejects the message/);
  await gateway.stop();
  expect(await committed('oversize')).toBe(1);

  const skipping = { ...settings, message_marking: { on_permanent_error: true } };
  await start({ kafka: receiver('oversize', skipping) }, direct(backend));
  await until(async () => (await committed('oversize')) === 3);
});

test('many partitions of highly compressed batches wait for a full queue in little memory', async () => {
  await createTopic('wide', 48);
  const messages = Array.from({ length: 8 }, () => logsMessage(...Array(100).fill('x'.repeat(9000))));
  for (let partition = 0; partition < 48; partition++)
    await write(
      'wide',
      messages.map((message) => ({ ...message, partition })),
      { compression: 'gzip' },
    );
  const { gateway, backend, delivered, holdsData } = await startBeforeBackend(
    { kafka: receiver('wide', { logs: { topics: ['wide'] } }) },
    { env: { SLUICE_CHECK_BUFFERS: '0' } },
  );
  await holdsData(50);
  backend.isUp = true;
  await delivered(48 * 800);
  expect(gateway.peakMib).toBeLessThan(300);
});

test('paused partitions give their memory to the others, and later store each message once', async () => {
  await createTopic('paused', 13);
  const padding = 'x'.repeat(900_000);
  for (let partition = 0; partition < 12; partition++)
    await write('paused', [
      { ...logsMessage(`stuck ${partition}`, padding), partition },
      { ...logsMessage(`behind ${partition}`), partition },
    ]);
  const backend = await httpBackend();
  backend.answer = ({ items }) => (items[0].body.stringValue.startsWith('stuck') ? { status: 400 } : undefined);
  const settings = { logs: { topics: ['paused'] }, error_backoff: QUICK_RETRY };
  await start({ kafka: receiver('paused', settings) }, direct(backend, { retry_on_failure: { enabled: false } }));
  await until(() => backend.attempts.length >= 40);
  await write('paused', [{ ...logsMessage('beside'), partition: 12 }]);
  await until(() => backend.bodies.includes('beside'));
  backend.answer = () => undefined;
  await until(async () => (await committed('paused')) === 25);
  const named = backend.bodies.filter((body) => body !== padding);
  expect(named.sort()).toEqual([...numbered('behind', 12), 'beside', ...numbered('stuck', 12)].sort());
});
