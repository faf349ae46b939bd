import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../../dist/src/base/clock.js';
import { withAck } from '../../../dist/src/engine/delivery/ack.js';
import { gathered } from '../../../dist/src/engine/shard/sliced-batch.js';
import { Slicer } from '../../../dist/src/engine/shard/slicer.js';
import { encodeExcerpt } from '../../../dist/src/otlp/group.js';
import { slicesOf } from '../../../dist/src/otlp/slices.js';
import { validate } from '../../../dist/src/otlp/validate.js';
import { setViewLimits, viewLimits } from '../../../dist/src/otlp/view/allowance.js';
import { viewProcessor } from '../../../dist/src/otlp/view/processor.js';
import { registry } from '../../../dist/src/registry.js';
import { itemsOf, plain } from '../../support/data.js';
import { fakeContext } from '../../support/in-process.js';
import { decode } from '../../support/proto.js';
import { field, gaugeOf, logRecord, logsRequest, pair, repeated, times } from '../../support/wire.js';

/** Resolves with the refusal, if there is one. */
const sendTo = (consumer, signal, bytes, { fragment, ...options } = {}) =>
  new Promise((settled) =>
    withAck({ admit: (ack) => ack.release() }, { ...options, settled }, (ack) =>
      consumer.consume({ signal, bytes, items: validate(signal, bytes).items, metadata: {}, ack, fragment }),
    ),
  );

const behind = (slicer, consumer) =>
  slicer.before({ consumer, unit: consumer.unit, countsFields: true, log: fakeContext().log });

/** Makes a component whose outputs are the pipelines `a` and `b`. `batches` has what each was given. */
async function component(type, config, signal, wrap = (consumer) => consumer) {
  const { kind, schema, module } = registry.definitions.find((each) => each.type === type);
  const batches = { a: [], b: [] };
  const outputs = Object.keys(batches).map((name) => ({
    pipeline: `${signal}/${name}`,
    ...wrap({ consume: (batch) => batches[name].push({ ...batch, bytes: Buffer.from(batch.bytes) }) }),
  }));
  const { create } = await import(module.pathname);
  const made = await create(schema.parse(config), fakeContext(signal), kind === 'connector' ? outputs : outputs[0]);
  return { made, batches };
}

const COUNT = 8300;
const records = times(COUNT, (i) => logRecord(`${i}`));
const LOGS = Buffer.concat([logsRequest(records, pair(1, 'name', 'large')), logsRequest(logRecord('x'))]);
const time = Buffer.from([0x19, 5, 0, 0, 0, 0, 0, 0, 0]);
const point = (i) => field(1, time, Buffer.from([0x31, 1, 0, 0, 0, 0, 0, 0, 0]), pair(7, 'n', `${i}`));
const METRICS = logsRequest(Buffer.concat([gaugeOf(times(COUNT, point)), gaugeOf(''), gaugeOf(point(0), 'other')]));
const onLogs = (...statements) => ['transform', { log_statements: statements }, 'logs'];
const onMetrics = (...statements) => ['transform', { metric_statements: statements }, 'metrics'];
const route = (condition) => ({ default_pipelines: ['logs/b'], table: [{ condition, pipelines: ['logs/a'] }] });
const SHARED = {
  shared_cache: true,
  statements: ['set(log.attributes["last"], log.cache["b"])', 'set(log.cache["b"], log.body)'],
};

test.for([
  ['an edit of records', true, ...onLogs('set(log.attributes["a"], log.body)')],
  ['an edit of the resource', true, ...onLogs('append(resource.attributes["name"], "once")')],
  ['a record that writes to its resource', true, ...onLogs('set(resource.attributes["last"], log.body)')],
  ['a shared cache', false, ...onLogs(SHARED)],
  ['an edit of points', true, ...onMetrics('set(datapoint.attributes["a"], metric.name)')],
  ['an aggregate', true, ...onMetrics('aggregate_on_attributes("sum", [])')],
  ["a metric's list of points", true, ...onMetrics('set(metric.unit, String(Len(metric.data_points)))')],
  [
    'a filter on the points of a metric',
    true,
    'filter',
    { metric_conditions: ['HasAttrOnDatapoint("n", "8299")'] },
    'metrics',
  ],
  ['a filter of whole slices', true, 'filter', { log_conditions: ['Len(log.body) < 4 or log.body < "8200"'] }, 'logs'],
  ['routing', true, 'routing', route('HasSuffix(log.body, "7")'), 'logs'],
  ['a count of records', true, 'count', { logs: { n: { attributes: [{ key: 'name' }] } } }, 'logs'],
  ['a count of metrics', true, 'count', {}, 'metrics'],
  ['a count of points', true, 'count', { metrics: {} }, 'metrics'],
])('%s gives the same batches in slices as whole', async ([, isCut, type, config, signal]) => {
  const bytes = signal === 'logs' ? LOGS : METRICS;
  const whole = await component(type, config, signal);
  const sliced = await component(type, config, signal, gathered);
  const consume = vi.spyOn(sliced.made, 'consume');
  expect(await sendTo(whole.made, signal, bytes)).toBeUndefined();
  expect(await sendTo(behind(new Slicer(systemClock), sliced.made), signal, bytes)).toBeUndefined();
  const outputs = ({ batches }) =>
    Object.values(batches).map((list) => list.map((batch) => [batch.items, batch.bytes.toString('latin1')]));
  expect(consume.mock.calls.length > 1).toBe(isCut);
  expect(whole.batches.a).toHaveLength(1);
  expect(outputs(sliced)).toEqual(outputs(whole));
});

test('slices are valid requests within the limits, and have every item under its own resource, in order', () => {
  const group = fc.tuple(fc.constantFrom(0, 1, 3000, 9000), fc.constantFrom(1, 3), fc.constantFrom('', 'schema'));
  const property = fc.property(fc.array(group, { minLength: 1, maxLength: 3 }), (groups) => {
    const bytes = times(groups.length, (index) => {
      const [count, scopes, url] = groups[index];
      const scope = field(2, repeated(field(2), count), field(3, url));
      return field(1, field(1, pair(1, 'index', `${index}`)), repeated(scope, scopes), field(3, url));
    });
    const runs = (requests) => {
      const counts = new Map();
      for (const { resource, schemaUrls } of itemsOf(...requests.map((each) => decode('logs', each)))) {
        const key = `${plain(resource.attributes[0].value)} ${schemaUrls}`;
        counts.set(key, (counts.get(key) ?? 0) + 1);
      }
      return [...counts];
    };
    const slices = [...slicesOf('logs', bytes, 'item')];
    for (const slice of slices) {
      expect(slice.items).toBeLessThanOrEqual(8192);
      expect(validate('logs', encodeExcerpt(slice)).items).toBe(slice.items);
    }
    expect(runs(slices.map(encodeExcerpt))).toEqual(runs([bytes]));
  });
  fc.assert(property, { seed: 1, numRuns: 6 });
});

test('a large batch that nothing changed goes on as it came, with its gzip fragment', async () => {
  const { made, batches } = await component('filter', { log_conditions: ['log.body == "none"'] }, 'logs', gathered);
  const fragment = { deflate: Buffer.alloc(1) };
  await sendTo(behind(new Slicer(systemClock), made), 'logs', LOGS, { fragment });
  expect(batches.a.map((batch) => batch.fragment)).toEqual([fragment]);
});

test('a refusal in a late slice passes nothing on', async () => {
  const config = { error_mode: 'propagate', log_statements: ['set(log.body, Int(log.body))'] };
  const { made, batches } = await component('transform', config, 'logs', gathered);
  expect((await sendTo(behind(new Slicer(systemClock), made), 'logs', LOGS)).message).toContain('not an integer');
  expect(batches.a).toEqual([]);
});

test("a stream's small batch waits for its large one, also in the next graph, and other senders do not", async () => {
  const seen = [];
  const last = gathered({ consume: ({ items }) => seen.push(items) });
  const slicer = new Slicer(systemClock);
  const input = behind(
    slicer,
    viewProcessor(last, (view) => view.batch.slice && Promise.resolve()),
  );
  const stream = { pressure: 'wait', order: {} };
  const small = (count) => logsRequest(repeated(logRecord('a'), count));
  await Promise.all([
    sendTo(input, 'logs', LOGS, stream),
    sendTo(input, 'logs', small(1), stream),
    sendTo(slicer.after(last), 'logs', small(2), stream),
    sendTo(input, 'logs', small(3)),
  ]);
  expect(seen).toEqual([3, COUNT + 1, 1, 2]);
  expect(slicer.isIdle).toBe(true);
});

function limitViewsTo(maxBytes) {
  const [before, dropped] = [viewLimits, []];
  setViewLimits({ ...before, maxBytes, dropped: (_, items) => dropped.push(items) });
  onTestFinished(() => setViewLimits(before));
  return dropped;
}

test('a record that needs too much is all that a stream loses, and refuses a request', async () => {
  const dropped = limitViewsTo(100_000);
  const { made, batches } = await component(...onLogs('set(log.body, Split(log.body, ""))'));
  const bodies = ['a', 'x'.repeat(10_000), 'b', 'y'.repeat(10_000), 'c'];
  const bytes = logsRequest(times(bodies.length, (i) => logRecord(bodies[i])));
  expect((await sendTo(made, 'logs', bytes)).message).toContain('max_request_memory_mib');
  expect(await sendTo(made, 'logs', bytes, { pressure: 'wait' })).toBeUndefined();
  expect(itemsOf(decode('logs', batches.a[0].bytes)).map(({ body }) => plain(body))).toEqual([['a'], ['b'], ['c']]);
  expect(dropped).toEqual([1, 1]);
});

test('garbage does not count against a view, and a component cannot catch its way past the limit', async () => {
  limitViewsTo(100_000);
  const bytes = logsRequest(repeated(logRecord('a'.repeat(500)), 50));
  const wasteful = await component(...onLogs('set(log.attributes["n"], Len(Split(log.body, "")))'));
  expect(await sendTo(wasteful.made, 'logs', bytes)).toBeUndefined();
  const catching = viewProcessor({ consume() {} }, (view) => {
    try {
      view.each('item', (item) => item.attributes.set('a', 'a'.repeat(10_000)));
    } catch {}
  });
  expect((await sendTo(catching, 'logs', bytes)).message).toContain('max_request_memory_mib');
});

test('a rate limiter treats the batches of one request as it would treat them joined', async () => {
  const { made } = await component('rate_limiter', { records_per_second: 1 }, 'logs');
  const inThree = { consume: (batch) => [1, 2, 3].map(() => made.consume(batch)) };
  const bytes = logsRequest(repeated(logRecord('a'), 100));
  expect(await sendTo(inThree, 'logs', bytes)).toBeUndefined();
  expect((await sendTo(inThree, 'logs', bytes)).retryAfterMs).toBeGreaterThan(200_000);
});
