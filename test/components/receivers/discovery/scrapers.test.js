// What real servers do not do on demand. test/interop/scrapers.test.js has nginx and Redis themselves.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { httpBackend } from '../../../support/backends.js';
import { authority } from '../../../support/certificates.js';
import { startGateway } from '../../../support/gateway.js';
import { freePort } from '../../../support/ports.js';
import { jsonServer } from '../../../support/servers.js';
import { until } from '../../../support/wait.js';
import { pointsOf, sendingTo } from './support.js';

async function answering(text) {
  const server = createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(text)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return `127.0.0.1:${server.address().port}`;
}

test('checks report what they met, and a scrape that fails says why', async () => {
  const [backend, ca, other] = [await httpBackend(), await authority(), await jsonServer(() => ({}))];
  const site = await jsonServer(
    ({ url: { pathname } }, response) => {
      if (pathname === '/json') return { items: [{ state: 'up' }] };
      if (pathname === '/away') response.writeHead(302, { location: other.url }).end();
      if (pathname === '/loop') response.writeHead(307, { location: '/loop' }).end();
      if (pathname === '/down') response.writeHead(503).end();
    },
    await ca.issue(),
  );
  const [closed, cut] = [
    `http://127.0.0.1:${await freePort()}`,
    `http://${await answering('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nab')}`,
  ];
  const tls = { ca_pem: ca.cert };
  const validations = [
    { json_path: '$.items[0].state', equals: 'up' },
    { json_path: 'items.#', equals: '2' },
    { contains: 'up', max_size: 5 },
  ];
  const optional = [
    'validation.passed',
    'validation.failed',
    'response.size',
    'tls.cert_remaining',
    'tls.handshake.duration',
  ];
  const first = { initial_delay: '0s', timeout: '60s' };
  const receivers = {
    httpcheck: {
      ...first,
      metrics: Object.fromEntries(optional.map((name) => [`httpcheck.${name}`, { enabled: true }])),
      targets: [
        { endpoint: `${site.url}/json`, tls, method: 'post', body: '{}', auto_content_type: true, validations },
        {
          endpoints: ['/away', '/loop', '/down'].map((path) => site.url + path),
          tls,
          headers: { key: 'k' },
          auth: { authenticator: 'bearertokenauth' },
        },
        { endpoint: `${site.url}/silent`, tls, timeout: '100ms' },
        { endpoints: [closed.replace('//', '//user:secret@'), cut, `${site.url}/untrusted`] },
      ],
    },
    nginx: { ...first, endpoint: other.url },
    'redis/huge': { ...first, endpoint: await answering('$99999999\r\n') },
    'redis/other': { ...first, endpoint: await answering('HTTP/1.1 400 Bad Request\r\n') },
    'redis/odd': { ...first, endpoint: await answering('$36\r\nused_memory:many\r\nkeyspace_hits:12\r\n\r\n') },
  };
  const gateway = await startGateway(
    sendingTo(backend, { receivers, extensions: { bearertokenauth: { token: 't' } } }),
  );
  await until(() => pointsOf(backend.items, 'httpcheck.status').length > 0);
  const of = (name, url, more) =>
    pointsOf(backend.items, `httpcheck.${name}`, { 'http.url': url.startsWith('/') ? site.url + url : url, ...more });

  expect(of('status', '/down').map(({ value }) => value)).toEqual([0, 0, 0, 0, 1]);
  expect(of('status', '/json', { value: 1 })).toMatchObject([
    { 'http.method': 'POST', 'http.status_code': 200, 'http.status_class': '2xx' },
  ]);
  expect(site.requests.find(({ body }) => body === '{}').headers['content-type']).toBe('application/json');
  expect(of('validation.passed', '/json').map((point) => point['validation.type'])).toEqual(['json_path', 'contains']);
  expect(of('validation.failed', '/json').map((point) => point['validation.type'])).toEqual(['json_path', 'max_size']);
  expect(of('response.size', '/json')).toMatchObject([{ value: 26 }]);
  expect(of('tls.cert_remaining', '/json')).toMatchObject([
    { 'http.tls.issuer': 'CN=Test authority', 'http.tls.san': ['localhost', '127.0.0.1'] },
  ]);
  expect(of('tls.handshake.duration', '/json')).toHaveLength(1);
  expect(of('dns.lookup.duration', '/json')).toEqual([]);

  expect(of('status', '/away', { value: 1 })).toMatchObject([{ 'http.status_code': 200 }]);
  expect(site.requests.find(({ url }) => url.pathname === '/away').headers).toMatchObject({
    key: 'k',
    authorization: 'Bearer t',
  });
  expect(other.requests.filter(({ headers }) => headers.key || headers.authorization)).toEqual([]);
  const errors = {
    '/loop': /more than 10/,
    '/silent': /within 100 ms/,
    '/untrusted': /certificate/,
    [closed]: /ECONNREFUSED/,
    [cut]: /within the body/,
  };
  for (const [url, message] of Object.entries(errors)) expect(of('error', url)[0]['error.message']).toMatch(message);

  for (const reason of [
    /not a stub_status page/,
    /larger than 1 MiB/,
    /does not answer as Redis/,
    /not a number.*redis.memory.used/,
  ])
    await gateway.logged(reason);
  expect(await until(() => pointsOf(backend.items, 'redis.keyspace.hits')[0])).toMatchObject({ value: 12 });
  expect(await gateway.metric('sluice_scraper_failed_scrapes')).toBe(3);
});
