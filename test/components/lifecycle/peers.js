// The senders and the working backends of the samples. Each backend listens on loopback, and returns its port.
import { createHash } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { grpcBackend } from '../../support/backends.js';
import { attributes, logs } from '../../support/data.js';
import { kubeconfig } from '../../support/kubernetes.js';
import { encode } from '../../support/proto.js';
import { dnsServer, jsonServer } from '../../support/servers.js';
import { tcpServer } from './environment.js';

export const portOf = (address) => Number(address.split(':').at(-1));

/** A request with one record, which has something for every processor to work on. */
export const logsWith = (text) =>
  logs([
    {
      body: { stringValue: text },
      traceId: '0123456789abcdef0123456789abcdef',
      attributes: attributes({ user: 'ada', host: `${text}.test`, 'client.address': '192.0.2.7' }),
    },
  ]);

/** Resolves once the whole answer has come, if it is a success. */
export async function http(port, path, body, headers = {}) {
  const method = body === undefined ? 'GET' : 'POST';
  const outgoing = request({ host: '127.0.0.1', port, path, method, headers, agent: false }).end(body);
  const [response] = await once(outgoing, 'response');
  await once(response.resume(), 'end');
  if (response.statusCode >= 300) throw new Error(`${method} ${path} was answered ${response.statusCode}`);
}

export const postLogs = async (gateway, text, headers) =>
  http(gateway.port('http'), '/v1/logs', encode('logs', logsWith(text)), {
    'content-type': 'application/x-protobuf',
    ...headers,
  });

/** A sender that keeps one connection, so that it is open through the reload and the stop. */
export function tcpSender(format) {
  let socket;
  onTestFinished(() => socket?.destroy());
  return (gateway, text) => {
    socket ??= connect(gateway.port('tcp'), '127.0.0.1').on('error', () => {});
    socket.resume().write(format(text));
  };
}

export const udpSender = (format) => (gateway, text) => {
  const socket = createSocket('udp4');
  socket.send(format(text), gateway.port('udp'), '127.0.0.1', () => socket.close());
};

/** `serve` is as for `jsonServer`. */
export const httpServer = (serve, tls) => async () => portOf((await jsonServer(serve, tls)).url);
export const answering = (body) => httpServer((_, response) => void response.end(body));
export const grpcServer = async () => (await grpcBackend()).port;

/** Each of `names` is 127.0.0.1, and the records of `more` are served too. */
export const nameServer =
  (names, more = []) =>
  async () => {
    const dns = await dnsServer();
    dns.records = [...names.map((name) => ({ name, type: 'A', data: '127.0.0.1' })), ...more];
    return portOf(dns.address);
  };

/** Answers INFO, finds no key, and takes every other command. */
export const redisServer = () =>
  tcpServer((socket) =>
    socket.on('data', (chunk) => {
      const info = 'redis_version:7.0.0\r\nuptime_in_seconds:1\r\n';
      const answers = { INFO: `$${info.length}\r\n${info}\r\n`, GET: '$-1\r\n' };
      for (const [, command] of String(chunk).matchAll(/\*\d+\r\n\$\d+\r\n(\w+)\r\n/g))
        socket.write(answers[command] ?? '+OK\r\n');
    }),
  );

export const AWS_KEYS = { access_key: 'test', secret_key: 'test', s3_force_path_style: true, region: 'us-east-1' };

/** S3 and SQS. Every listing and every poll finds one more object, which holds what `content` gives. */
export function awsServer(content) {
  let count = 0;
  return httpServer(async ({ url, headers }, response) => {
    const target = headers['x-amz-target'];
    const prefix = url.searchParams.get('prefix');
    if (prefix === null && !target?.endsWith('ReceiveMessage')) return void response.end(target ? '{}' : content());
    // It paces the reader, which would otherwise take a whole core.
    await sleep(5);
    const key = `${prefix ?? ''}${count++}.${target ? 'log' : 'json'}`;
    if (!target)
      return void response.end(`<ListBucketResult><Contents><Key>${key}</Key></Contents></ListBucketResult>`);
    const s3 = { bucket: { name: 'archive' }, object: { key } };
    const Body = JSON.stringify({ Records: [{ eventName: 'ObjectCreated:Put', s3 }] });
    const MD5OfBody = createHash('md5').update(Body).digest('hex');
    return { Messages: [{ MessageId: key, ReceiptHandle: key, Body, MD5OfBody }] };
  });
}

/** Returns the path of a kubeconfig for an API server that lists `items`, and keeps each watch open. */
export async function kubernetes(environment, items, user = { token: 'test' }) {
  const address = await environment.backend(
    httpServer(({ url }, response) =>
      url.searchParams.has('watch') ? response.flushHeaders() : { items, metadata: { resourceVersion: '5' } },
    ),
  );
  return environment.file('kubeconfig', kubeconfig({ server: `http://${address}` }, user));
}
