import { expect, test, vi } from 'vitest';
import { urlsOf } from '../../../dist/src/components/exporters/elasticsearch/addresses.js';
import { elasticsearchExporter } from '../../../dist/src/components/exporters/elasticsearch/definition.js';
import { logs, numbered } from '../../support/data.js';
import { STORAGE, simpleConfig, sluice, startGateway } from '../../support/gateway.js';
import { exporterOf, jsonLines, logsOf, pairs, problemsOf, serviceBackend } from '../../support/log-services.js';
import { freePort } from '../../support/ports.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

const MISMATCH = {
  type: 'document_parsing_exception',
  reason:
    "[1:52] failed to parse field [n] of type [long] in document with id 'x1'. Preview of field's value: 'private'",
  caused_by: { type: 'illegal_argument_exception', reason: 'For input string: "private"' },
};
const bodiesIn = ({ text }) => jsonLines(text).flatMap((line) => line.body?.text ?? []);
const answerOf = (items) => ({
  body: { errors: items.some(({ error }) => error), items: items.map((create) => ({ create })) },
});

test('only what failed as retryable is resent, and what is rejected is a dead letter with its reason', async () => {
  const [stored, tries] = [[], new Map()];
  const backend = await serviceBackend((request) =>
    answerOf(
      bodiesIn(request).map((body) => {
        tries.set(body, (tries.get(body) ?? 0) + 1);
        if (body === 'mismatch') return { status: 400, error: MISMATCH };
        if (body === 'forbidden') return { status: 403, error: { type: 'security_exception', reason: 'not allowed' } };
        if (body.startsWith('busy') && tries.get(body) < 3) return { status: 429, error: { type: 'es_rejected' } };
        stored.push(body);
        return { status: 201 };
      }),
    ),
  );
  const elasticsearch = {
    endpoints: [`${backend.url}/base/`],
    api_key: 'a2V5',
    pipeline: 'geo',
    tls: null,
    flush: { bytes: 4000, interval: '20ms' },
    sending_queue: { storage: 'file_storage' },
  };
  const gateway = await startGateway(
    simpleConfig({ exporters: { elasticsearch }, extensions: STORAGE, signals: ['logs'] }),
  );
  const good = [...numbered('fine', 40), ...numbered('busy', 5), 'x'.repeat(5000)];
  expect((await post(gateway, 'logs', logs(good.toSpliced(3, 0, 'mismatch', 'forbidden')))).status).toBe(200);
  await until(async () => (await gateway.metric('otelcol_exporter_sent_log_records')) === good.length);
  await until(async () => (await gateway.metric('sluice_dead_letters_written_items')) === 2);
  expect(stored.toSorted()).toEqual(good.toSorted());
  for (const [body, count] of tries) expect([body, count]).toEqual([body, body.startsWith('busy') ? 3 : 1]);
  for (const request of backend.requests)
    expect(request.text.length <= 4000 || bodiesIn(request).length === 1).toBe(true);
  const [{ url, headers }] = backend.requests;
  expect([url.pathname, url.searchParams.get('pipeline'), headers]).toMatchObject([
    '/base/_bulk',
    'geo',
    { authorization: 'ApiKey a2V5', 'content-type': 'application/x-ndjson', 'content-encoding': 'gzip' },
  ]);

  await gateway.stop();
  const { stdout } = await sluice(['queue', 'dump', '--store=dead', '--details', '--config=config.yaml'], {
    cwd: gateway.folder,
  });
  expect(stdout).toContain('item status 400: document_parsing_exception: failed to parse field [n] of type [long]');
  expect(stdout).toContain('item status 403: security_exception: not allowed');
  expect(stdout + gateway.run.stderr).not.toContain('private');
});

test.each([
  [{ status: 429, headers: { 'retry-after': '7' } }, {}, { kind: 'retry', afterMs: 7000 }],
  [{ status: 503 }, {}, { kind: 'retry' }],
  [{ status: 503 }, { retry: { retry_on_status: [429] } }, { kind: 'rejected', blame: 'request' }],
  [{ status: 500 }, { retry: { retry_on_status: [500] } }, { kind: 'retry' }],
  [{ status: 413 }, {}, { kind: 'too_large' }],
  [
    { status: 401, body: { error: { type: 'security_exception', reason: 'who?' } } },
    {},
    { kind: 'rejected', blame: 'request', reason: 'HTTP 401 Unauthorized: security_exception: who?' },
  ],
  [{ body: '<html>Sign in</html>' }, {}, { kind: 'retry' }],
  [{ body: { errors: true, items: [] } }, {}, { kind: 'retry' }],
  [{ body: { errors: true, items: [null] } }, {}, { items: [{ kind: 'retry' }] }],
  [answerOf([{ status: 409, error: 'there' }]), { logs_dynamic_id: { enabled: true } }, { kind: 'delivered' }],
  [answerOf([{ status: 409, error: 'there' }]), {}, { items: [{ kind: 'rejected' }] }],
  [
    answerOf([{ status: 400, error: MISMATCH }]),
    { include_source_on_error: true },
    { reason: expect.stringMatching(/input string/) },
  ],
])('the answer %j with %j', async (answer, config, outcome) => {
  const backend = await serviceBackend(() => answer);
  const send = await exporterOf(elasticsearchExporter, { endpoint: backend.url, ...config });
  expect(await send('logs', logsOf([{ attributes: pairs({ 'elasticsearch.document_id': 'a' }) }]))).toMatchObject(
    outcome,
  );
});

test('nodes take turns, and one that does not answer is passed over', async () => {
  const nodes = await Promise.all([0, 1].map(() => serviceBackend(() => ({ body: { errors: false } }))));
  const endpoints = [`http://127.0.0.1:${await freePort()}`, ...nodes.map(({ url }) => url)];
  const send = await exporterOf(elasticsearchExporter, { endpoints, user: 'ann', password: 'pw', compression: 'none' });
  await expect(send('logs', logs(['a']))).rejects.toThrow(/ECONNREFUSED/);
  for (let i = 0; i < 4; i++) await send('logs', logs(['a']));
  expect(nodes.map(({ requests }) => requests.length)).toEqual([2, 2]);
  expect(nodes[0].requests[0].headers.authorization).toBe(`Basic ${btoa('ann:pw')}`);
});

test('the address is a URL, a Cloud ID or the environment, and the older keys keep their meaning', () => {
  const parse = (config) => elasticsearchExporter.schema.parse(config);
  vi.stubEnv('ELASTICSEARCH_URL', 'http://a.test:9200, http://b.test:9200');
  expect(urlsOf(parse({}))).toEqual(['http://a.test:9200', 'http://b.test:9200']);
  vi.stubEnv('ELASTICSEARCH_URL', '');
  expect(urlsOf(parse({ endpoints: ['es.test:443'] }))).toEqual(['https://es.test:443']);
  expect(urlsOf(parse({ cloudid: `x:${btoa('cloud.test:9243$abc$def')}` }))).toEqual(['https://abc.cloud.test:9243']);
  const endpoint = 'http://es.test';
  for (const [config, problem] of [
    [{}, /exactly one of endpoint/],
    [{ endpoint, endpoints: [endpoint] }, /exactly one of endpoint/],
    [{ cloudid: 'x:y' }, /not a Cloud ID/],
    [{ endpoint, discover: { on_start: true } }, /list the nodes in endpoints/],
    [{ endpoint, traces_index: 't' }, /logs only/],
    [{ endpoint, compression: 'zstd' }, /gzip or none/],
  ])
    expect(problemsOf(elasticsearchExporter, config)).toMatch(problem);
  expect(elasticsearchExporter.delivery(parse({ endpoint, num_workers: 3, retry: { max_requests: 4 } }))).toMatchObject(
    {
      queue: { consumers: 3 },
      retry: { maxRetries: 3, initialInterval: 100 },
      batching: { flushTimeout: 10_000, minSize: 1e6, maxSize: 5e6 },
    },
  );
  vi.unstubAllEnvs();
});
