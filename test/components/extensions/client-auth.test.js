import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { grpcBackend, httpBackend } from '../../support/backends.js';
import { writeFiles } from '../../support/certificates.js';
import { logs } from '../../support/data.js';
import { QUICK_RETRY, STORAGE, scratchFolder, simpleConfig, sluice, startGateway } from '../../support/gateway.js';
import { basic, otlpWith } from '../../support/security.js';
import { post } from '../../support/send.js';
import { jsonServer } from '../../support/servers.js';
import { until } from '../../support/wait.js';

test("exporters carry their authenticator's headers, and a tenant's header survives a crash", async () => {
  let issued = 0;
  let isDown = true;
  const provider = await jsonServer(({ headers, body }, response) => {
    if (isDown) return void response.writeHead(500).end(`{"error":"${headers.authorization} SECRET"}`);
    expect(headers.authorization).toBe(basic('gateway', 'client-SECRET').authorization);
    expect(body).toBe('grant_type=client_credentials&scope=logs+traces&audience=backend');
    return { access_token: `token-${++issued}`, expires_in: 3600 };
  });
  const [http, grpc, balanced] = await Promise.all([httpBackend(), grpcBackend(), grpcBackend()]);
  http.answer = ({ headers }) => (headers.authorization === 'Bearer token-1' ? { status: 401 } : undefined);
  const tls = { insecure: true };
  const config = simpleConfig({
    receivers: { otlp: otlpWith({ include_metadata: true }) },
    processors: { batch: { timeout: '20ms' } },
    exporters: {
      otlp_http: {
        endpoint: http.url,
        headers: { 'x-kept': 'config', 'x-gone': 'config' },
        auth: { authenticator: 'headers_setter' },
        sending_queue: { storage: 'file_storage' },
        retry_on_failure: QUICK_RETRY,
      },
      otlp_grpc: { endpoint: grpc.address, tls, auth: { authenticator: 'basicauth' } },
      load_balancing: {
        resolver: { static: { hostnames: [balanced.address] } },
        protocol: { otlp: { tls, auth: { authenticator: 'bearertokenauth' } } },
      },
    },
    extensions: {
      ...STORAGE,
      headers_setter: {
        additional_auth: 'oauth2client',
        headers: [
          { key: 'X-Scope-OrgID', from_context: 'X-Tenant', default_value: 'anonymous' },
          { key: 'x-kept', action: 'insert', value: 'setter' },
          { key: 'x-absent', action: 'update', value: 'setter' },
          { key: 'x-gone', action: 'delete' },
        ],
      },
      oauth2client: {
        client_id: 'gateway',
        client_secret: 'client-SECRET',
        token_url: provider.url,
        scopes: ['logs', 'traces'],
        endpoint_params: { audience: 'backend' },
      },
      basicauth: { client_auth: { username: 'ann', password: 'ann-SECRET' } },
      bearertokenauth: { token: 'fixed-SECRET', header: 'X-Api-Key', scheme: '' },
    },
    signals: ['logs'],
    service: { sharding: { workers: 1 } },
  });
  const before = await startGateway(config);
  for (const tenant of ['a', 'b', 'a'])
    await post(before, 'logs', logs([tenant]), { 'x-tenant': tenant, authorization: 'sender-SECRET' });
  await post(before, 'logs', logs(['anonymous']));
  await Promise.all([grpc.received(4), balanced.received(4), before.logged(/No token could be fetched/)]);
  expect(grpc.requests[0].headers.authorization).toBe(basic('ann', 'ann-SECRET').authorization);
  expect(balanced.requests[0].headers['x-api-key']).toBe('fixed-SECRET');
  expect(http.attempts).toEqual([]);
  await before.kill();
  const stored = readdirSync(join(before.folder, 'data'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'latin1'))
    .join('');
  expect([stored.includes('x-tenant'), stored.includes('SECRET')]).toEqual([true, false]);

  isDown = false;
  const after = await before.restart();
  await until(() => http.items.length === 4);
  for (const { headers, items } of http.requests) {
    expect(headers).toMatchObject({ authorization: 'Bearer token-2', 'x-kept': 'config' });
    expect([headers['x-absent'], headers['x-gone']]).toEqual([undefined, undefined]);
    for (const item of items) expect(headers['x-scope-orgid']).toBe(item.body.stringValue);
  }
  expect(before.run.stderr + after.run.stderr).not.toContain('SECRET');
});

test.each([
  [
    /would store the senders' authorization header.*metadata_keys/,
    { headers_setter: { headers: [{ key: 'authorization', from_context: 'authorization' }] } },
  ],
  [/"basicauth" is not set up as a client authenticator/, { basicauth: { htpasswd: { inline: 'a:SECRET' } } }],
  [/token: must be printable ASCII/, { bearertokenauth: { token: 'SECRET\n' } }],
])('a config is refused: %s', async (problem, extensions) => {
  const auth = { authenticator: Object.keys(extensions)[0] };
  const exporters = { otlp_http: { endpoint: 'http://127.0.0.1:1', auth, sending_queue: { storage: 'file_storage' } } };
  const cwd = scratchFolder();
  const config = simpleConfig({ exporters, extensions: { ...STORAGE, ...extensions } });
  writeFiles(cwd, { 'config.yaml': JSON.stringify(config, null, 1) });
  const { code, stderr } = await sluice(['validate', '--config', 'config.yaml'], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringMatching(problem)]);
  expect(stderr).not.toContain('SECRET');
});
