import { once } from 'node:events';
import { createServer } from 'node:http';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { download } from '../../dist/src/net/http/download.js';
import { HttpTimeoutError, openStream, requestOnce } from '../../dist/src/net/http/request-once.js';
import { sluice } from '../support/gateway.js';

const MIB = 1024 * 1024;
const LIMITS = { maxBytes: MIB, timeoutMs: 0 };

async function serve(handle) {
  const server = createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const encoded = (encoding, body) => serve((_, response) => response.setHeader('content-encoding', encoding).end(body));
const redirecting = (location) => serve((_, response) => response.writeHead(302, { location }).end());

test('a config and its references are fetched through redirects and gzip', async () => {
  const name = await serve((_, response) => response.end('nop'));
  const config = `{receivers: {otlp: {protocols: {grpc: }}}, exporters: {nop: },
    service: {pipelines: {logs: {receivers: [otlp], exporters: ["\${${name}}"]}}}}`;
  const url = await redirecting(await encoded('gzip', gzipSync(config)));
  expect(await sluice(['validate', '--config', url])).toMatchObject({ code: 0 });
});

test.each([
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
])('a download undoes %s', async (encoding, compress) => {
  expect(String(await download(await encoded(encoding, compress('a: 1')), LIMITS))).toBe('a: 1');
});

test('a download that is refused, cut off, too large or redirected for ever is an error', async () => {
  const refusing = await serve((_, response) => response.writeHead(404).end('a: 1'));
  const cutOff = await serve((_, response) => response.write('a: 1', () => response.socket.end()));
  const large = Buffer.alloc(MIB + 1);
  await expect(download(refusing, LIMITS)).rejects.toThrow('the server answered 404');
  await expect(download(cutOff, LIMITS)).rejects.toThrow('the connection ended within the body');
  await expect(download(await encoded('identity', large), LIMITS)).rejects.toThrow('larger than 1 MiB');
  await expect(download(await encoded('gzip', gzipSync(large)), LIMITS)).rejects.toThrow('larger than 1 MiB');
  await expect(download(await redirecting('/'), LIMITS)).rejects.toThrow('redirects more than 20 times');
});

test("a redirect is followed only on request, and another origin does not get the first one's headers", async () => {
  const url = await redirecting(await serve(({ headers }, response) => response.end(`${headers.a} ${headers.b}`)));
  const editHeaders = (headers) => Object.assign(headers, { b: 'secret' });
  const request = { url, settings: { headers: { a: 'secret' } }, editHeaders, maxBytes: MIB };
  expect((await requestOnce(request)).status).toBe(302);
  expect(String((await requestOnce({ ...request, maxRedirects: 1 })).body)).toBe('undefined undefined');
});

test('a timeout ends a request, and a signal ends a stream and closes its connection', async () => {
  const silent = await serve(() => {});
  await expect(requestOnce({ url: silent, settings: {}, ...LIMITS, timeoutMs: 1 })).rejects.toThrow(HttpTimeoutError);

  let closed;
  const url = await serve((_, response) => {
    closed = once(response, 'close');
    response.write('first');
  });
  const stop = new AbortController();
  const response = await openStream({ url, settings: {}, signal: stop.signal });
  expect(String(await once(response, 'data'))).toBe('first');
  stop.abort();
  await closed;
});
