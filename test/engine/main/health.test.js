import { once } from 'node:events';
import { connect } from 'node:http2';
import grpc from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { grpcBackend } from '../../support/backends.js';
import { logs } from '../../support/data.js';
import { simpleConfig, startGateway } from '../../support/gateway.js';
import { otlpWith } from '../../support/security.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

const [SERVING, NOT_SERVING] = [1, 2];
const request = (service) => Buffer.concat([Buffer.of(10, service.length), Buffer.from(service)]);
const state = (bytes) => bytes[1];

test('on SIGTERM readiness falls first, then comes GOAWAY, then the drain', async () => {
  const backend = await grpcBackend();
  let answerBackend;
  const answered = new Promise((resolve) => {
    answerBackend = resolve;
  });
  backend.answer = () => answered;
  const gateway = await startGateway(
    simpleConfig({
      receivers: { otlp: otlpWith({ auth: { authenticator: 'bearertokenauth' } }) },
      exporters: { otlp: { endpoint: backend.address, tls: { insecure: true }, timeout: '1m' } },
      extensions: { health_check: { endpoint: '127.0.0.1:0' }, bearertokenauth: { token: 'token' } },
      service: { shutdown_delay: '3s', shutdown_timeout: '1m' },
    }),
  );
  const { address } = await gateway.logged(/Serving health checks/);
  const probe = async (path) => (await fetch(`http://${address}${path}`)).status;
  expect([await probe('/'), await probe('/livez')]).toEqual([200, 200]);

  // Probes carry no credential.
  const client = new grpc.Client(gateway.address('grpc'), grpc.credentials.createInsecure());
  onTestFinished(() => client.close());
  const check = (service) =>
    new Promise((resolve) => {
      client.makeUnaryRequest('/grpc.health.v1.Health/Check', request, state, service, (error, answer) =>
        resolve(error ? grpc.status[error.code] : answer),
      );
    });
  expect(await check('')).toBe(SERVING);
  expect(await check('opentelemetry.proto.collector.logs.v1.LogsService')).toBe(SERVING);
  expect(await check('other')).toBe('NOT_FOUND');
  const watched = [];
  client
    .makeServerStreamRequest('/grpc.health.v1.Health/Watch', request, state, '')
    .on('data', (each) => watched.push(each))
    .on('error', () => {});
  const session = connect(`http://${gateway.address('grpc')}`).on('error', () => {});
  const goaway = once(session, 'goaway');
  await Promise.all([once(session, 'remoteSettings'), until(() => watched.length === 1)]);

  const exited = gateway.stop();
  await until(async () => (await probe('/')) === 503);
  const [late, told] = await Promise.all([
    post(gateway, 'logs', logs(['late']), { authorization: 'Bearer token' }),
    check(''),
  ]);
  expect([late.status, told, session.closed]).toEqual([200, NOT_SERVING, false]);

  expect((await goaway)[0]).toBe(0);
  await until(() => watched.length === 2);
  expect(watched).toEqual([SERVING, NOT_SERVING]);
  expect([await probe('/'), await probe('/livez')]).toEqual([503, 200]);
  answerBackend();
  expect(await exited).toBe(0);
  expect(backend.bodies).toEqual(['late']);
});
