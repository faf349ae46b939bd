// Clients that write prepared bytes, so that the generator costs far less than what it measures.
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { frameHeader } from '../src/net/grpc/frame.ts';
import { SIGNAL_FACTS } from '../src/otlp/signal.ts';
import type { Traffic } from './scenario.ts';

export interface Sender {
  /** One at a time. Resolves with whether the gateway took it; a refusal that is not retryable is an error. */
  send(message: Buffer): Promise<boolean>;
  close(): void;
}

/** How long a sender waits after a refusal. */
export const REFUSED_WAIT_MS = 20;

/** A body as it goes on the wire. `headers` are more lines for HTTP. */
export function messageOf({ protocol, signal, isJson, isGzip }: Traffic, body: Buffer, headers = ''): Buffer {
  if (protocol === 'syslog') return body;
  if (protocol === 'grpc') return Buffer.concat([frameHeader(body.length, Boolean(isGzip)), body]);
  const type = isJson ? 'application/json' : 'application/x-protobuf';
  const head = `POST /v1/${signal} HTTP/1.1\r\nHost: localhost\r\nContent-Type: ${type}\r\n${isGzip ? 'Content-Encoding: gzip\r\n' : ''}${headers}Content-Length: ${body.length}\r\n\r\n`;
  return Buffer.concat([Buffer.from(head), body]);
}

async function httpSender(port: number): Promise<Sender> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1');
  await once(socket, 'connect');
  let text = '';
  let waiting: { resolve(isTaken: boolean): void; reject(error: Error): void } | undefined;
  socket.on('data', (more: string) => {
    text += more;
    const headEnd = text.indexOf('\r\n\r\n');
    if (headEnd < 0 || text.length < headEnd + 4 + Number(/content-length: (\d+)/i.exec(text)?.[1] ?? 0)) return;
    const status = text.slice(9, 12);
    if (['200', '429', '503'].includes(status)) waiting?.resolve(status === '200');
    else waiting?.reject(new Error(text));
    text = '';
  });
  socket
    .on('error', (error) => waiting?.reject(error))
    .on('close', () => waiting?.reject(new Error('the gateway closed the connection')));
  return {
    send: (message) =>
      new Promise((resolve, reject) => {
        waiting = { resolve, reject };
        socket.write(message, (error) => error && reject(error));
      }),
    close: () => socket.destroy(),
  };
}

async function grpcSender(port: number, { signal, isGzip }: Traffic): Promise<Sender> {
  const session = connectHttp2(`http://127.0.0.1:${port}`, { maxSessionMemory: 1024 });
  await once(session, 'remoteSettings');
  const headers = {
    ':method': 'POST',
    ':path': SIGNAL_FACTS[signal].grpcPath,
    'content-type': 'application/grpc',
    te: 'trailers',
    ...(isGzip && { 'grpc-encoding': 'gzip' }),
  };
  return {
    send: (message) =>
      new Promise((resolve, reject) => {
        const read = ({ 'grpc-status': status, 'grpc-message': reason }: Record<string, unknown>): void => {
          if (status === '0' || status === '14') resolve(status === '0');
          else if (status !== undefined) reject(new Error(`gRPC status ${status}: ${reason}`));
        };
        session.request(headers).on('response', read).on('trailers', read).on('error', reject).resume().end(message);
      }),
    close: () => session.close(),
  };
}

async function streamSender(port: number): Promise<Sender> {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  return {
    send: (message) =>
      new Promise((resolve, reject) =>
        socket.write(message, (error) => (error ? reject(error) : setImmediate(resolve, true))),
      ),
    close: () => socket.end(),
  };
}

export const openSender = (port: number, traffic: Traffic): Promise<Sender> =>
  ({ http: httpSender, grpc: grpcSender, syslog: streamSender })[traffic.protocol](port, traffic);
