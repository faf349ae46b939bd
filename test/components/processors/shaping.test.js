// test/interop/processors.test.js compares far more cases of attributes, redaction and sampling with the Collector.
import { hostname } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { attributes, attributesOf, logs, plain, spans } from '../../support/data.js';
import { definitionOf, logsWith, start } from './support.js';

test('attributes acts in order on what is included', async () => {
  const rig = await start('attributes', {
    include: { attributes: [{ key: 'url' }] },
    actions: [
      { key: 'url', action: 'extract', pattern: '/(?P<id>\\d+)$' },
      { key: 'id', action: 'convert', converted_type: 'int' },
      { key: 'tenant', action: 'insert', from_context: 'metadata.X-Tenant', default_value: 'none' },
      { key: 'who', action: 'insert', from_context: 'auth.subject' },
      { pattern: '^ur', action: 'delete' },
    ],
  });
  const sent = await rig.send(logsWith({ url: '/cart/42' }, { id: '1' }), {
    'x-tenant': 'acme',
    'auth:subject': 'ann',
  });
  expect(sent.map(attributesOf)).toEqual([{ id: 42, tenant: 'acme', who: 'ann' }, { id: '1' }]);
  expect(await rig.through({ url: '/' })).toEqual([{ tenant: 'none' }]);
});

test("resource takes the sender's address, and says once what to set when there is none", async () => {
  const rig = await start('resource', {
    attributes: [{ key: 'ip', action: 'insert', from_context: 'client.address' }],
  });
  const addresses = [];
  for (const metadata of [{ 'client.address': '192.0.2.1' }, {}, {}])
    addresses.push(attributesOf((await rig.send(logs(['a']), metadata))[0].resource).ip);
  expect(addresses).toEqual(['192.0.2.1', undefined, undefined]);
  expect(rig.context.lines.map(({ message }) => message)).toEqual([expect.stringContaining('set include_metadata')]);
});

test('redaction removes keys that are not allowed, and masks attributes and bodies', async () => {
  const rig = await start('redaction', { allowed_keys: ['note'], blocked_values: ['\\d{16}'], summary: 'info' });
  const card = 'card 4111111111111111';
  const [record] = await rig.send(
    logs([{ body: { stringValue: card }, attributes: attributes({ note: card, pin: 1 }) }]),
  );
  expect(plain(record.body)).toBe('card ****');
  expect(attributesOf(record)).toEqual({
    ...{ note: 'card ****', 'redaction.redacted.count': 1 },
    ...{ 'redaction.masked.count': 1, 'redaction.body.masked.count': 1 },
  });
});

test('the sampler keeps a trace by its ID, and writes the threshold into the trace state', async () => {
  const rig = await start(
    'probabilistic_sampler',
    { mode: 'proportional', sampling_percentage: 25 },
    { signal: 'traces' },
  );
  const request = spans([0, 0, 0]);
  const [low, high, halved] = request.resourceSpans[0].scopeSpans[0].spans;
  low.traceId = 'bfffffffffffff'.padStart(32, '1');
  Object.assign(high, { traceId: 'c0000000000000'.padStart(32, '1'), traceState: 'a=b' });
  halved.traceState = 'ot=th:8;rv:e0000000000000';
  expect((await rig.send(request)).map(({ traceState }) => traceState)).toEqual([
    'ot=th:c,a=b',
    'ot=rv:e0000000000000;th:e',
  ]);
});

test('resource_detection takes the first detector that has a key, and refreshes', async () => {
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv('OTEL_RESOURCE_ATTRIBUTES', ' os.type=plan9, note = a%2Cb=c ,service.name=other,secret.key=1');
  const detected = async (config) => {
    const system = { hostname_sources: ['os'], resource_attributes: { 'host.arch': { enabled: true } } };
    const rig = await start('resource_detection', { system, ...config });
    return Object.assign(async () => attributesOf((await rig.send(logs(['x'])))[0].resource), rig);
  };
  const env = { attributes: { excluded: ['secret.*'] } };
  expect(await (await detected({ detectors: ['env', 'system'], env, override: false }))()).toEqual({
    ...{ 'service.name': 'shop', 'os.type': 'plan9', note: 'a,b=c' },
    ...{ 'host.name': hostname(), 'host.arch': expect.stringMatching(/^a..64$/) },
  });
  const refreshing = await detected({ refresh_interval: '1m' });
  expect(await refreshing()).toMatchObject({ 'service.name': 'other' });
  vi.stubEnv('OTEL_RESOURCE_ATTRIBUTES', 'zone=b');
  refreshing.context.clock.advance(60_000);
  await expect.poll(refreshing).toEqual({ 'service.name': 'shop', zone: 'b' });
  vi.stubEnv('OTEL_RESOURCE_ATTRIBUTES', 'a=1,oops');
  await expect(detected({})).rejects.toThrow(/OTEL_RESOURCE_ATTRIBUTES must be key=value pairs.*"oops"/);
});

async function flattened(config, more = {}) {
  const record = {
    ...{ timeUnixNano: '1763599982812000000', severityNumber: 17, severityText: 'ERROR', spanId: '00000000000000ab' },
    body: { stringValue: '/checkout.json' },
    attributes: [
      ...attributes({ 'http.method': 'POST', params: '{"checkout":{"exp":"10/21"}}', ...more }),
      { key: 'error.stack', value: { arrayValue: { values: [{ stringValue: 'Unavailable' }, { doubleValue: 1.5 }] } } },
    ],
  };
  const request = logs([record, {}], 'web-store');
  request.resourceLogs[0].scopeLogs[0].scope = { name: 'pipeline' };
  return (await start('flatten', config)).send(request);
}

const eventOf = (record) => JSON.parse(plain(record.body));

test('flatten gives each record one JSON event with its resource and scope', async () => {
  const [full, bare] = await flattened({});
  const shared = { resource: { 'service.name': 'web-store' }, scope: { name: 'pipeline' } };
  expect(eventOf(full)).toEqual({
    ...{
      timestamp: '2025-11-20T00:53:02.812Z',
      severity_text: 'ERROR',
      severity_number: 17,
      span_id: '00000000000000ab',
    },
    body: '/checkout.json',
    attributes: { 'http.method': 'POST', params: '{"checkout":{"exp":"10/21"}}', 'error.stack': ['Unavailable', 1.5] },
    ...shared,
  });
  expect([full.attributes, full.severityNumber, eventOf(bare)]).toEqual([undefined, 17, shared]);
});

test('flatten nests or dots keys, and loses no value where two keys collide', async () => {
  const [nested] = await flattened({ keys: 'nested', parse_json: true, keep_attributes: true }, { error: 'yes' });
  expect(eventOf(nested)).toMatchObject({
    attributes: {
      http: { method: 'POST' },
      params: { checkout: { exp: '10/21' } },
      error: 'yes',
      'error.stack': { length: 2 },
    },
    resource: { service: { name: 'web-store' } },
  });
  expect(attributesOf(nested).params).toMatch(/^\{/);
  const [dotted] = await flattened({ keys: 'dotted', parse_json: true }, { 'params.checkout.exp': 'twin' });
  expect(eventOf(dotted)).toMatchObject({ 'attributes.params.checkout.exp': '10/21', 'scope.name': 'pipeline' });
  expect(Object.values(eventOf(dotted))).toContain('twin');
});

const acting = (action) => ({ actions: [{ key: 'k', ...action }] });

test.each([
  ['attributes', acting({ action: 'insert' }), /insert needs value or from_attribute/],
  ['attributes', acting({ action: 'upsert', value: 1, from_attribute: 'a' }), /only one of/],
  ['attributes', acting({ action: 'delete', value: 1 }), /delete does not take value/],
  ['attributes', acting({ action: 'extract', pattern: '(a)' }), /groups all have names/],
  ['attributes', acting({ action: 'insert', value: 2 ** 60 }), /too large to be read exactly/],
  ['attributes', { ...acting({ action: 'hash' }), include: { services: ['a'] } }, /strict or regexp/],
  ['redaction', { hash_function: 'hmac-sha256', hmac_key: 'short' }, /at least 32 bytes/],
  ['redaction', { db_sanitizer: {} }, /not supported/],
  ['resource_detection', { detectors: ['ec2'] }, /must be env or system/],
  ['log_dedup', { exclude_fields: ['body'] }, /whole body/],
  ['lookup', { source: { type: 'ldap' } }, /noop, yaml, csv, dns/],
  ['lookup', {}, /needs attributes or lookups/],
])('a wrong %s config is refused with its cause (%#)', (type, config, cause) => {
  expect(definitionOf(type).schema.safeParse(config).error.message).toMatch(cause);
});

test('what does not fit the signal is refused', () => {
  const faultOf = (type, config) => definitionOf(type).checkSignal(definitionOf(type).schema.parse(config), 'metrics');
  const include = { match_type: 'strict', services: ['a'] };
  expect(faultOf('attributes', { ...acting({ action: 'hash' }), include })).toMatch(/cannot be matched by services/);
  expect(faultOf('lookup', { lookups: [{ key: 'log.body', attributes: [{ destination: 'a' }] }] })).toMatch(/column 1/);
});
