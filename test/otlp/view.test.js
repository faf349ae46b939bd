import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Ack } from '../../dist/src/engine/delivery/ack.js';
import { fanOut, guardedInput } from '../../dist/src/engine/shard/edges.js';
import { parseJson } from '../../dist/src/otlp/json/to-value.js';
import { keep } from '../../dist/src/otlp/keep.js';
import { LOG, METRIC, SPAN, STATUS } from '../../dist/src/otlp/view/fields.js';
import { viewProcessor } from '../../dist/src/otlp/view/processor.js';
import { toJson } from '../../dist/src/otlp/view/text.js';
import { ValueMap } from '../../dist/src/otlp/view/value.js';
import { View } from '../../dist/src/otlp/view/view.js';
import { attributesOf, itemsOf, logs } from '../support/data.js';
import { decode, encode, normalise } from '../support/proto.js';

const RUNS = { seed: 7, numRuns: 150 };
const few = (item, minLength = 0) => fc.array(item, { minLength, maxLength: 3 });
const key = fc.constantFrom('a', 'ab', 'b', '', 'é', 'éa', '日本', 'k'.repeat(130));
const text = fc.oneof(fc.string({ unit: 'grapheme', maxLength: 6 }), fc.constant('x'.repeat(200)));
const int64 = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String);
const uint64 = fc.bigInt(0n, 2n ** 64n - 1n).map(String);
const pairs = (value) => fc.uniqueArray(fc.record({ key, value }), { selector: (pair) => pair.key, maxLength: 4 });
const { anyValue } = fc.letrec((tie) => ({
  anyValue: fc.oneof(
    { maxDepth: 2 },
    fc.record({ stringValue: text }),
    fc.record({ intValue: int64 }),
    fc.record({ doubleValue: fc.double() }),
    fc.record({ boolValue: fc.boolean() }),
    fc.record({ bytesValue: fc.base64String({ maxLength: 8 }) }),
    fc.constant({}),
    fc.record({ arrayValue: fc.record({ values: few(tie('anyValue')) }) }),
    fc.record({ kvlistValue: fc.record({ values: pairs(tie('anyValue')) }) }),
  ),
}));
const attributes = pairs(anyValue);

function toValue(any) {
  if (any.arrayValue) return any.arrayValue.values.map(toValue);
  if (any.kvlistValue) return ValueMap.of(any.kvlistValue.values.map((pair) => [pair.key, toValue(pair.value)]));
  if ('intValue' in any) return BigInt(any.intValue);
  if ('bytesValue' in any) return Buffer.from(any.bytesValue, 'base64');
  return Object.values(any)[0] ?? null;
}

function put(list, name, value) {
  const pair = list.find((each) => each.key === name);
  if (pair) pair.value = structuredClone(value);
  else list.push({ key: name, value: structuredClone(value) });
}

/** An edit is the same change twice: to a message of a view, and to a decoded object. */
const edit = (inputs, onView, onObject) =>
  fc.tuple(...inputs).map((args) => ({ onView: (m) => onView(m, ...args), onObject: (o) => onObject(o, ...args) }));
const setField = (field, values, convert = (value) => value) =>
  edit(
    [values],
    (m, value) => m.set(field, convert(value)),
    (o, value) => Object.assign(o, { [field.name]: value }),
  );
const ATTRIBUTE_EDITS = [
  edit(
    [key, anyValue],
    (m, k, v) => m.attributes.set(k, toValue(v)),
    (o, k, v) => put(o.attributes, k, v),
  ),
  edit(
    [key],
    (m, k) => m.attributes.delete(k),
    (o, k) => Object.assign(o, { attributes: o.attributes.filter((pair) => pair.key !== k) }),
  ),
  edit(
    [key],
    (m, k) => m.attributes.get(k),
    () => {},
  ),
  edit(
    [key, key, anyValue],
    (m, outer, k, v) => m.attributes.get(outer) instanceof ValueMap && m.attributes.get(outer).set(k, toValue(v)),
    (o, outer, k, v) => {
      const inner = o.attributes.find((pair) => pair.key === outer)?.value.kvlistValue;
      if (inner) put(inner.values, k, v);
    },
  ),
  edit(
    [key],
    (m, k) => m.attributes.set(k, m.attributes.fork()),
    (o, k) => put(o.attributes, k, { kvlistValue: { values: o.attributes } }),
  ),
];
const DROP = edit(
  [],
  (m) => m.drop(),
  (o) => Object.assign(o, { isDropped: true }),
);

const point = fc.record({ attributes, timeUnixNano: uint64, asInt: int64 });
const SIGNALS = {
  logs: {
    lists: ['resourceLogs', 'scopeLogs', 'logRecords'],
    record: fc.record({ attributes, body: anyValue, severityNumber: fc.nat(24), timeUnixNano: uint64 }),
    edits: [
      setField(LOG.body, anyValue, toValue),
      setField(LOG.severityText, text),
      setField(LOG.severityNumber, fc.integer(), BigInt),
      setField(LOG.timeUnixNano, uint64, BigInt),
      setField(LOG.flags, fc.nat(), BigInt),
    ],
  },
  traces: {
    lists: ['resourceSpans', 'scopeSpans', 'spans'],
    record: fc.record({ attributes, name: text, events: few(fc.record({ name: text, attributes })) }),
    edits: [
      setField(SPAN.name, text),
      setField(SPAN.spanId, fc.constant('0102030405060708'), (hex) => Buffer.from(hex, 'hex')),
      edit(
        [],
        (m) => m.list(SPAN.events)[0]?.drop(),
        (o) => o.events.shift(),
      ),
      edit(
        [],
        (m) => m.child(SPAN.status).set(STATUS.code, 2n),
        (o) => Object.assign(o, { status: { code: 2 } }),
      ),
    ],
  },
  metrics: {
    lists: ['resourceMetrics', 'scopeMetrics', 'metrics'],
    record: fc.record({ name: text, sum: fc.record({ dataPoints: few(point, 1), isMonotonic: fc.boolean() }) }),
    edits: [
      edit(
        [fc.double()],
        (m, v) => m.set(m.type.byNumber[4], v),
        (o, v) => Object.assign(o, { asDouble: v, asInt: undefined }),
      ),
      edit(
        [text],
        (m, v) => m.parent.parent.set(METRIC.unit, v),
        (o, v) => Object.assign(o.metric, { unit: v }),
      ),
    ],
  },
};

const batchOf = (signal, bytes, items = 1) => ({ signal, bytes, items, metadata: {}, ack: new Ack() });

test.each(Object.keys(SIGNALS))('editing %s through a view equals decoding, editing and encoding', (signal) => {
  const {
    lists: [groups, scopes, records],
    record,
    edits,
  } = SIGNALS[signal];
  const scoped = fc.record({ scope: fc.record({ name: text, attributes }), [records]: few(record, 1) });
  const request = fc.record({
    [groups]: few(fc.record({ resource: fc.record({ attributes }), [scopes]: few(scoped, 1) }), 1),
  });
  const step = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.tuple(fc.constant('item'), fc.nat(), fc.oneof(...ATTRIBUTE_EDITS, ...edits, DROP, DROP)),
    },
    { weight: 1, arbitrary: fc.tuple(fc.constantFrom('resource', 'scope'), fc.nat(), fc.oneof(...ATTRIBUTE_EDITS)) },
  );
  const prune = (holder, name, inner) => {
    holder[name] = holder[name].filter(inner);
    return holder[name].length > 0;
  };
  const isKept = (each) => (each.sum ? prune(each.sum, 'dataPoints', isKept) : !each.isDropped);
  fc.assert(
    fc.property(request, fc.array(step, { maxLength: 25, size: 'max' }), (generated, steps) => {
      const object = structuredClone(generated);
      const bytes = encode(signal, object);
      const original = Buffer.from(bytes);
      const view = new View(batchOf(signal, bytes, itemsOf(object).length));
      for (const [level, index, { onView, onObject }] of steps) {
        const messages = [];
        view.each(level, (message) => messages.push(message));
        const inScopes = object[groups].flatMap((group) => group[scopes]);
        const pointsOf = (metric) =>
          metric.sum.dataPoints.map((each) => Object.defineProperty(each, 'metric', { value: metric }));
        const objects = {
          resource: object[groups].map((group) => group.resource),
          scope: inScopes.map((each) => each.scope),
          item: inScopes.flatMap((each) => each[records]).flatMap((each) => (each.sum ? pointsOf(each) : each)),
        }[level];
        expect(messages.length).toBe(objects.length);
        if (objects.length === 0) break;
        onView(messages[index % objects.length]);
        onObject(objects[index % objects.length]);
        prune(object, groups, (group) => prune(group, scopes, (each) => prune(each, records, isKept)));
      }
      const result = view.toBatch();
      expect(normalise(signal, decode(signal, result.bytes))).toEqual(normalise(signal, object));
      expect(result.items).toBe(itemsOf(object).length);
      expect(bytes.equals(original)).toBe(true);

      const items = [];
      view.each('item', (item) => items.push(item));
      const isChosen = (_, index) => index % 3 !== 1;
      if (items.length === 0) return;
      const part = view.part(items.filter(isChosen));
      const canonicalItems = (data) => itemsOf(normalise(signal, decode(signal, data)));
      expect(canonicalItems(part.bytes)).toEqual(canonicalItems(result.bytes).filter(isChosen));
      expect(view.toBatch().bytes.equals(result.bytes)).toBe(true);
    }),
    RUNS,
  );
});

const field = (number, ...parts) => {
  const body = Buffer.concat(parts);
  const size = body.length < 128 ? [body.length] : [(body.length & 0x7f) | 0x80, body.length >> 7];
  return Buffer.concat([Buffer.from([(number << 3) | 2, ...size]), body]);
};

test('untouched and unknown fields keep their bytes at every level', () => {
  // Field 1000, with a length that is not in its shortest form: no encoder would write it again like this.
  const unknown = fc
    .uint8Array({ minLength: 8, maxLength: 8 })
    .map((body) => Buffer.from([0xc2, 0x3e, 0x88, 0, ...body]));
  fc.assert(
    fc.property(fc.array(unknown, { minLength: 9, maxLength: 9 }), anyValue, (extra, value) => {
      const name = (word) => field(1, Buffer.from(word));
      const untouched = field(6, extra[0], field(2, encode('AnyValue', value)), name('kept'));
      const nested = field(6, name('map'), extra[1], field(2, field(6, extra[2], field(1, name('x')))));
      const other = field(2, extra[3], untouched);
      const record = field(2, untouched, extra[4], nested);
      const bytes = Buffer.concat([
        field(1, field(1, extra[5]), field(2, record, extra[6], other), extra[7]),
        extra[8],
      ]);
      const view = new View(batchOf('logs', bytes, 2));
      const [log] = view.root.children[0].children[0].children;
      log.attributes.get('kept');
      log.attributes.get('map').set('x', 1n);
      log.resource.attributes.set('new', true);
      log.set(LOG.severityText, 'WARN');
      const result = view.toBatch().bytes;
      for (const part of [...extra, other]) expect(result.includes(part)).toBe(true);
      expect(result.indexOf(untouched)).toBeLessThan(result.lastIndexOf(untouched));
      expect(attributesOf(itemsOf(decode('logs', result))[0]).map).toEqual({ x: 1 });
    }),
    RUNS,
  );
});

test('a resource that comes in two parts is read as one', () => {
  const part = (name) => field(1, encode('Resource', { attributes: [{ key: name, value: { boolValue: true } }] }));
  const view = new View(batchOf('logs', field(1, part('a'), field(2, field(2)), part('b'))));
  view.each('resource', (resource) => resource.attributes.delete('a'));
  expect(attributesOf(itemsOf(decode('logs', view.toBatch().bytes))[0].resource)).toEqual({ b: true });
});

test('a large map finds, replaces and deletes keys', () => {
  const map = ValueMap.of(Array.from({ length: 100 }, (_, i) => [`k${i}`, BigInt(i)]));
  map.set('k70', 'x');
  map.delete('k3');
  expect([map.size, map.get('k70'), map.get('k3'), map.get('k99')]).toEqual([99, 'x', undefined, 99n]);
});

function run(head, extra) {
  const ack = new Ack({ admit: (each) => each.release() }, () => {});
  const batch = { ...batchOf('logs', encode('logs', logs(['one']))), ack, ...extra };
  guardedInput(head, console).consume(batch);
  return batch;
}
const into = (list) => ({ consume: (batch) => list.push(keep(batch)) });
const marking = (name, next, views = []) =>
  viewProcessor(guardedInput(next, console), (view) => {
    views.push(view);
    view.each('item', (log) => log.attributes.set(name, true));
  });

test('a chain shares one view, and the branches of a fan-out do not see each other', () => {
  const [out, views] = [[], []];
  run(marking('a', marking('b', fanOut([marking('c', into(out)), marking('d', into(out))]), views), views));
  expect(views[0]).toBe(views[1]);
  expect(out.map(({ bytes }) => Object.keys(attributesOf(itemsOf(decode('logs', bytes))[0])).join(''))).toEqual([
    'abc',
    'abd',
  ]);
});

test('a batch that was only read keeps its bytes and its gzip fragment', () => {
  const out = [];
  const reader = viewProcessor(into(out), (view) =>
    view.each('item', (log) => log.get(LOG.body) && log.attributes.delete('none')),
  );
  expect(run(reader, { fragment: { deflate: Buffer.alloc(1) } })).toBe(out[0]);
});

test('batches stay in order behind an edit that finishes later', async () => {
  const out = [];
  let finish;
  const waits = [
    new Promise((resolve) => {
      finish = resolve;
    }),
  ];
  const processor = viewProcessor(into(out), () => waits.pop());
  const sent = [run(processor), run(processor)];
  expect(out).toEqual([]);
  finish();
  await new Promise((resolve) => sent[1].ack.onSettled(resolve));
  expect(out.map((batch) => sent.indexOf(batch))).toEqual([0, 1]);
});

test('JSON text reads as JSON.parse reads it, and keeps 64-bit integers', () => {
  fc.assert(
    fc.property(fc.json({ maxDepth: 4, stringUnit: 'binary' }), (json) => {
      expect(JSON.parse(toJson(parseJson(json, false)))).toEqual(JSON.parse(json));
    }),
    RUNS,
  );
  expect(parseJson('[9223372036854775807, -1, 1.0, 9223372036854775808]')).toEqual([2n ** 63n - 1n, -1n, 1, 2 ** 63]);
  for (const bad of ['', '{', '{"a":1,}', '01', '1.', '"\n"', '"\\x"', 'nul', '1 1', '1e999', '['.repeat(9999)])
    expect(() => parseJson(bad), bad).toThrow(SyntaxError);
});

test.each([0, 100, 70_000])('JSON text with %i spaces: a wide character is never taken for its low byte', (spaces) => {
  const padded = (json) => json + ' '.repeat(spaces);
  // The low bytes of these are a quote, a backslash, a line feed and the digit 1.
  expect(parseJson(padded('["\u0122\u015c\u010a\ud800", "\xe9"]'))).toEqual(['\u0122\u015c\u010a\ud800', '\xe9']);
  expect(() => parseJson(padded('["\u65e5", \u0131]'))).toThrow('expected a value at character 7');
  // The bytes of the earlier, longer text must not finish this one.
  expect(parseJson(padded('true'))).toBe(true);
  expect(() => parseJson('tru')).toThrow('expected a value at character 1');
});
