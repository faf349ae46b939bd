import { createHash } from 'node:crypto';
import { once } from 'node:events';
import apacheMd5 from 'apache-md5';
import { hashSync } from 'bcryptjs';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { expect, test } from 'vitest';
import { parseHtpasswd } from '../../../dist/src/components/extensions/basic-auth/htpasswd.js';
import { httpBackend } from '../../support/backends.js';
import { writeFiles } from '../../support/certificates.js';
import { logs } from '../../support/data.js';
import { scratchFolder, simpleConfig, startGateway } from '../../support/gateway.js';
import { basic, bearer, otlpWith, receiverOf } from '../../support/security.js';
import { grpcSender, openTcp, post } from '../../support/send.js';
import { jsonServer } from '../../support/servers.js';
import { until } from '../../support/wait.js';

async function signer(kid) {
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  return {
    jwk: { ...(await exportJWK(publicKey)), kid },
    sign: (claims) => new SignJWT(claims).setProtectedHeader({ alg: 'ES256', kid }).sign(privateKey),
  };
}

/** The start of the answer to a request whose body never comes. */
async function answerToHeaders(port, authorization) {
  const socket = await openTcp(port);
  const headers = `authorization: ${authorization}\r\ncontent-type: application/x-protobuf\r\ncontent-length: 100000`;
  socket.write(`POST /v1/logs HTTP/1.1\r\nhost: gateway\r\n${headers}\r\n\r\n`);
  return String((await once(socket, 'data'))[0]);
}

test.each(['uws', 'node'])('listeners take only senders that their authenticator knows (%s)', async (engine) => {
  const [first, second, stranger] = await Promise.all([signer('1'), signer('2'), signer('1')]);
  let keys;
  const issuer = await jsonServer(({ url }, response) => {
    if (!keys) return void response.writeHead(503).end();
    return url.pathname === '/keys' ? { keys } : { issuer: issuer.url, jwks_uri: `${issuer.url}/keys` };
  });
  const backend = await httpBackend();
  const folder = scratchFolder();
  const sha = createHash('sha1').update('sha-SECRET').digest('base64');
  writeFiles(folder, {
    tokens: '\ufeffold-SECRET # ops\r\n\r\nother-SECRET\r\n',
    htpasswd: `ann:${hashSync('änn:SECRET', 6)}\nbob:${apacheMd5('bob-SECRET')}\ncy:{SHA}${sha}\n`,
  });
  const names = ['bearertokenauth', 'basicauth', 'oidc'];
  const config = simpleConfig({
    receivers: Object.fromEntries(names.map((id) => [`otlp/${id}`, otlpWith({ auth: { authenticator: id } })])),
    exporters: { otlp_http: { endpoint: backend.url, auth: { authenticator: 'headers_setter' } } },
    extensions: {
      bearertokenauth: { filename: 'tokens' },
      basicauth: { htpasswd: { file: 'htpasswd', inline: 'di:plain-SECRET' } },
      oidc: { issuer_url: issuer.url, audience: 'gateway' },
      headers_setter: { headers: [{ key: 'x-user', from_attribute: 'subject', default_value: 'nobody' }] },
    },
    service: { telemetry: { logs: { level: 'debug' } } },
  });
  const gateway = await startGateway(config, { folder, env: { SLUICE_HTTP: engine } });
  const [byToken, byPassword, byJwt] = names.map((id) => {
    const receiver = receiverOf(gateway, `otlp/${id}`);
    const call = grpcSender(receiver);
    return async (headers, body = 'refused') => {
      const [http, grpc] = await Promise.all([
        post(receiver, 'logs', logs([body]), headers),
        call('logs', logs([body]), headers),
      ]);
      expect(`${http.body} ${grpc.details}`).not.toContain('SECRET');
      return `${http.status} ${grpc.code}`;
    };
  });
  const [TAKEN, REFUSED, LATER] = ['200 0', '401 16', '503 14'];

  expect(await byToken(bearer('old-SECRET'), 'nobody')).toBe(TAKEN);
  expect(await byToken({ authorization: 'bearer other-SECRET' }, 'nobody')).toBe(TAKEN);
  for (const headers of [{}, bearer('old-SECRE'), bearer('old-SECRET2'), { authorization: 'old-SECRET' }])
    expect(await byToken(headers)).toBe(REFUSED);

  // A body of many reads arrives while the password is being checked.
  expect(await byPassword(basic('ann', 'änn:SECRET'), `ann${' '.repeat(2_000_000)}`)).toBe(TAKEN);
  for (const [user, password] of Object.entries({ bob: 'bob-SECRET', cy: 'sha-SECRET', di: 'plain-SECRET' }))
    expect(await byPassword(basic(user, password), user)).toBe(TAKEN);
  for (const headers of [{}, basic('ann', 'SECRET'), basic('eve', 'änn:SECRET'), basic('cy', `{SHA}${sha}`)])
    expect(await byPassword(headers)).toBe(REFUSED);

  const claims = { iss: issuer.url, aud: 'gateway', sub: 'app', exp: Math.floor(Date.now() / 1000) + 600 };
  expect(await byJwt(bearer(await first.sign(claims)))).toBe(LATER);
  keys = [first.jwk];
  expect(await byJwt(bearer(await first.sign(claims)), 'app')).toBe(TAKEN);
  const wrong = [{ aud: 'other' }, { exp: 1 }, { exp: undefined }, { iss: 'http://127.0.0.1:1' }, { sub: undefined }];
  const tokens = [stranger.sign(claims), new UnsecuredJWT(claims).encode(), 'SECRET'];
  for (const token of [...tokens, ...wrong.map((change) => first.sign({ ...claims, ...change }))])
    expect(await byJwt(bearer(await token))).toBe(REFUSED);
  keys = [second.jwk];
  expect(await byJwt(bearer(await second.sign(claims)), 'app')).toBe(TAKEN);

  expect(await answerToHeaders(gateway.port('http', 'otlp/bearertokenauth'), 'Bearer no')).toMatch(
    /^HTTP\/1.1 401.*www-authenticate: Bearer/is,
  );
  expect(await answerToHeaders(gateway.port('http', 'otlp/basicauth'), basic('ann', 'no').authorization)).toMatch(
    /^HTTP\/1.1 401.*www-authenticate: Basic/is,
  );

  await backend.received(16);
  for (const { headers, items } of backend.requests)
    for (const item of items) expect(headers['x-user']).toBe(item.body.stringValue.trim());

  writeFiles(folder, { tokens: 'new-SECRET\n', htpasswd: 'a line with a SECRET and no colon\n' });
  await until(async () => (await byToken(bearer('new-SECRET'))) === TAKEN);
  expect(await byToken(bearer('old-SECRET'))).toBe(REFUSED);
  await until(async () => {
    expect(await byPassword(basic('bob', 'bob-SECRET'))).toBe(TAKEN);
    return gateway.run.stderr.includes('line 1 is not user:hash');
  });
  expect(await gateway.metric('sluice_ingress_unauthenticated_requests')).toBeGreaterThan(30);
  expect(await gateway.stop()).toBe(0);
  expect(gateway.run.stderr).not.toContain('SECRET');
});

test('a hash that cannot be checked is an error, never a plain password', () => {
  expect(() => parseHtpasswd('# users\nann:$6$salt$hash')).toThrow(
    /^line 2 has a hash that is damaged or not supported/,
  );
  expect(() => parseHtpasswd('\n')).toThrow('no user');
});
