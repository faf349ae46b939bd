import { describe, expect, test } from 'vitest';
import { DOWN, INVALID, Rig, requestOf } from '../../sim/rig.js';
import { numbered } from '../../support/data.js';

const FULL = { retryAfterMs: 1000, message: expect.stringMatching(/sending queue is full/) };
const start = (config, shards) => new Rig({ out: config }).start(shards);
const sizes = (rig) => rig.taken.map(({ bodies }) => bodies.length);

describe.each([
  ['in memory', {}],
  ['on disk', { storage: 'disk' }],
])('a queue %s', (_name, store) => {
  test.each([
    ['requests', { queue_size: 3 }],
    ['items', { sizer: 'items', queue_size: 7 }],
    ['bytes', { sizer: 'bytes', queue_size: requestOf(['a', 'b']).length * 3 }],
    ['max_bytes', { max_bytes: String(requestOf(['a', 'b']).length * 3) }],
  ])('is limited in %s, over all shards together', async (_sizer, limit) => {
    const rig = await start({ sending_queue: { ...store, ...limit } }, 2);
    rig.answer = () => DOWN;
    for (let count = 0; count < 3; count++) expect(await rig.send(['a', 'b'])).toBe('ok');
    expect(await rig.send(['c', 'd'])).toMatchObject(FULL);
    expect(rig.metric('otelcol_exporter_enqueue_failed_log_records')).toBe(2);
    rig.answer = () => undefined;
    await rig.drained();
    expect(await rig.send(['c', 'd'])).toBe('ok');
  });

  test('refuses for good a request that could never fit', async () => {
    const rig = await start({ sending_queue: { ...store, sizer: 'items', queue_size: 2 } });
    expect(await rig.send(['a', 'b', 'c'])).toMatchObject({ httpStatus: 413 });
  });

  test('with block_on_overflow makes the sender wait for room', async () => {
    const rig = await start({ sending_queue: { ...store, queue_size: 1, block_on_overflow: true } }, 2);
    rig.answer = () => DOWN;
    await rig.send(['first']);
    const second = rig.offer(['second']);
    await rig.clock.run(10_000);
    expect(second.answer).toBeUndefined();
    rig.answer = () => undefined;
    await rig.clock.run(60_000);
    expect([second.answer, rig.bodies]).toEqual(['ok', ['first', 'second']]);
  });

  test.each([1, 5])('keeps num_consumers (%i) requests in flight', async (consumers) => {
    const rig = await start({ sending_queue: { ...store, num_consumers: consumers } }, Math.min(consumers, 2));
    rig.answer = () => rig.clock.sleep(2000);
    for (const body of numbered('line', 20)) await rig.send([body]);
    expect(rig.attempts).toHaveLength(consumers);
  });

  test('keeps order through retries with one consumer', async () => {
    const rig = await start({ sending_queue: { ...store, num_consumers: 1 } });
    rig.answer = () => (rig.attempts.length % 3 === 0 ? DOWN : undefined);
    for (const body of numbered('line', 20)) await rig.send([body]);
    await rig.drained();
    expect(rig.bodies).toEqual(numbered('line', 20));
  });

  test('batches between min_size and max_size, and flushes the rest after flush_timeout', async () => {
    const batch = { min_size: 10, max_size: 12, flush_timeout: '5s' };
    const rig = await start({ sending_queue: { ...store, batch, num_consumers: 1 } });
    const bodies = numbered('line', 28);
    for (let at = 0; at < 28; at += 7) await rig.send(bodies.slice(at, at + 7));
    await rig.clock.run(4000);
    expect(sizes(rig)).toEqual([12, 12]);
    await rig.clock.run(1100);
    expect(rig.bodies).toEqual(bodies);
  });

  test('batches in bytes never pass max_size, unless one record does', async () => {
    const rig = await start({ sending_queue: { ...store, batch: { sizer: 'bytes', min_size: 400, max_size: 500 } } });
    const bodies = numbered('line', 200).map((body, index) => body.padEnd(index === 77 ? 900 : (index * 37) % 120));
    for (let at = 0; at < 200; at += 25) await rig.send(bodies.slice(at, at + 25), { asGzip: at % 2 === 0 });
    await rig.drained();
    expect(rig.taken.filter(({ bytes }) => bytes > 500).map((request) => request.bodies)).toEqual([[bodies[77]]]);
    expect(rig.bodies.toSorted()).toEqual(bodies.toSorted());
  });

  test('never mixes tenants in a batch', async () => {
    const rig = await start({ sending_queue: { ...store, batch: { partition: { metadata_keys: ['X-Tenant'] } } } });
    for (const tenant of ['a', 'b', 'a', 'b'])
      await rig.send([tenant], { metadata: { 'x-tenant': tenant, other: 'x' } });
    await rig.send(['none']);
    await rig.drained();
    expect(rig.taken.map(({ bodies, metadata }) => `${bodies} ${JSON.stringify(metadata)}`).sort()).toEqual([
      'a,a {"x-tenant":"a"}',
      'b,b {"x-tenant":"b"}',
      'none {}',
    ]);
  });

  test('that is full keeps retries out of the exporter beside it', async () => {
    const rig = await new Rig({ well: {}, out: { sending_queue: { ...store, queue_size: 1 } } }).start();
    rig.answer = ({ exporter }) => (exporter === 'out' ? DOWN : undefined);
    await rig.send(['first']);
    for (let retry = 0; retry < 5; retry++) expect(await rig.send(['second'])).toMatchObject(FULL);
    await rig.clock.run(1000);
    expect(rig.bodies).toEqual(['first']);
  });
});

test('a full disk keeps retries out of the exporter beside it', async () => {
  const rig = await new Rig({ well: {}, out: { sending_queue: { storage: 'disk' } } }).start();
  rig.disk.capacity = rig.disk.used();
  for (let retry = 0; retry < 10; retry++) {
    expect(await rig.send(['line'])).toMatchObject({ retryAfterMs: 1000 });
    await rig.clock.run(1000);
  }
  // The one that found the disk full.
  expect(rig.bodies).toEqual(['line']);
});

test('a max_bytes of 0, which is not "no limit", is a config error', () => {
  expect(() => new Rig({ out: { sending_queue: { max_bytes: '0' } } })).toThrow(/must be above 0/);
});

test('a tenant header too long to store is refused alone', async () => {
  const rig = await start({ sending_queue: { storage: 'disk', batch: { partition: { metadata_keys: ['t'] } } } });
  expect((await rig.send(['long'], { metadata: { t: 'é'.repeat(40_000) } })).message).toMatch(/headers t are longer/);
  expect(await rig.send(['short'], { metadata: { t: 'a' } })).toBe('ok');
});

describe.each([
  ['wait_for_result', { wait_for_result: true }],
  ['no queue', { enabled: false }],
])('with %s the sender', (_name, sending_queue) => {
  test('is answered on delivery', async () => {
    const rig = await start({ sending_queue });
    rig.answer = () => (rig.attempts.length < 3 ? DOWN : undefined);
    expect([await rig.send(['line']), rig.bodies]).toEqual(['ok', ['line']]);
  });

  test('hears of its own failure, and not of the one that it was merged with', async () => {
    const rig = await start({ sending_queue, batch: {}, retry_on_failure: { enabled: false } });
    rig.answer = ({ bodies }) => (bodies.includes('bad') ? INVALID : bodies.includes('late') ? DOWN : undefined);
    const sent = [rig.offer(['good']), rig.offer(['bad'])];
    await rig.clock.run(1000);
    expect(sent.map(({ answer }) => answer)).toEqual(['ok', { code: 3, message: 'exporter out: invalid' }]);
    expect(await rig.send(['late'])).toMatchObject({ retryAfterMs: 1000 });
  });
});

describe('the batch processor', () => {
  test('sets the batching after the queue, so a kill loses nothing that waits for its batch', async () => {
    const batch = { send_batch_size: 4, send_batch_max_size: 4, timeout: '1m' };
    const rig = await start({ batch, sending_queue: { storage: 'disk' } });
    for (const body of numbered('line', 6)) await rig.send([body]);
    await rig.clock.run(30_000);
    expect(sizes(rig)).toEqual([4]);
    rig.kill();
    await (await rig.start()).drained();
    expect(rig.bodies).toEqual(numbered('line', 6));
  });

  test('makes queue_size count batches, and gives way to sending_queue::batch', async () => {
    const rig = await start({
      batch: { send_batch_size: 5 },
      sending_queue: { queue_size: 2, batch: { min_size: 2, max_size: 2 } },
    });
    rig.answer = () => DOWN;
    for (const body of numbered('line', 10)) expect(await rig.send([body])).toBe('ok');
    expect(await rig.send(['more'])).toMatchObject(FULL);
    expect(Math.max(...rig.attempts.map(({ bodies }) => bodies.length))).toBe(2);
  });

  test('flushes the least recently used partition past metadata_cardinality_limit', async () => {
    const rig = await start({ batch: { timeout: '1m', metadata_keys: ['t'], metadata_cardinality_limit: 2 } });
    for (const t of ['a', 'b', 'a', 'c']) {
      expect(await rig.send([t], { metadata: { t } })).toBe('ok');
      await rig.clock.run(100);
    }
    expect(rig.bodies).toEqual(['b']);
  });
});

describe('retries', () => {
  const steady = { initial_interval: '1s', multiplier: 2, max_interval: '5s', randomization_factor: 0 };
  const gaps = ({ attempts }) => attempts.slice(1).map(({ at }, index) => Math.round((at - attempts[index].at) / 1000));

  test('back off up to max_interval, and wait up to an hour when the backend asks', async () => {
    const rig = await start({ retry_on_failure: { ...steady, max_elapsed_time: '0' } });
    const asking = [20_000, 1e12].map((afterMs) => ({ ...DOWN, afterMs }));
    rig.answer = () => [DOWN, DOWN, DOWN, DOWN, ...asking][rig.attempts.length - 1];
    await rig.send(['line']);
    await rig.drained(4_000_000);
    expect(gaps(rig)).toEqual([1, 2, 4, 5, 20, 3600]);
  });

  test('follow an attempt that passes the timeout', async () => {
    const rig = await start({ retry_on_failure: steady, timeout: '3s' });
    rig.answer = () => (rig.attempts.length === 1 ? new Promise(() => {}) : undefined);
    await rig.send(['line']);
    await rig.drained();
    expect([gaps(rig), rig.bodies]).toEqual([[4], ['line']]);
  });

  test('of a memory queue end after five minutes, with the loss counted', async () => {
    const rig = await start({});
    rig.answer = () => DOWN;
    await rig.send(['a', 'b']);
    await rig.clock.run(240_000);
    expect(rig.backlog).toBe(1);
    await rig.drained(61_000);
    expect(rig.metric('otelcol_exporter_send_failed_log_records')).toBe(2);
  });

  test('of a disk queue outlast a day, and the space returns', async () => {
    const rig = await start({ sending_queue: { storage: 'disk', num_consumers: 1 } });
    rig.answer = () => DOWN;
    for (const body of numbered('line', 100)) await rig.send([body]);
    await rig.clock.run(24 * 3600_000);
    rig.answer = () => undefined;
    await rig.clock.run(60_000);
    expect([rig.bodies, rig.disk.used(/\.seg$/), rig.statuses.out.state]).toEqual([numbered('line', 100), 0, 'ok']);
  });
});
