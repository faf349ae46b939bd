// The exporters' own clients, and plain sockets, behind one interface. Each connects when it is first used.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { bindAddress } from '../../base/endpoint.ts';
import { section } from '../../config/fields.ts';
import { grpcClientKeys } from '../../config/network/client.ts';
import { DELIVERED, type Outcome } from '../../contract/outcome.ts';
import { GrpcClient } from '../../net/grpc/client.ts';
import { type Cancellable, HttpClient } from '../../net/http/client.ts';
import { hostOf } from '../../net/http/proxy.ts';
import { JSON_TYPE, otlpGrpcOutcome, otlpHttpOutcome, PROTOBUF } from '../../net/status.ts';
import { clientTlsOptions } from '../../net/tls/options.ts';
import { SIGNAL_FACTS } from '../../otlp/signal.ts';
import type { Target } from './target.ts';

export interface Connection {
  /** Call it for one request at a time. It rejects when there was no answer. */
  send(body: Buffer, owner: Cancellable): Promise<Outcome>;
  close(): Promise<void> | void;
}

function overHttp({ url, signal, isJson, isGzip, headers, tls }: Target): Connection {
  const settings = { headers, tls, disable_keep_alives: false, max_conns_per_host: 1, idle_conn_timeout: 0 };
  const client = new HttpClient(new URL(url.pathname === '/' ? `/v1/${signal}` : '', url).href, settings);
  const about = { 'content-type': isJson ? JSON_TYPE : PROTOBUF, ...(isGzip && { 'content-encoding': 'gzip' }) };
  return {
    send: async (body, owner) => otlpHttpOutcome(signal, await client.post(about, [body], owner)),
    close: () => client.close(),
  };
}

function overGrpc({ url, signal, isGzip, isTls, headers, tls }: Target): Connection {
  const defaults = section(grpcClientKeys).parse({ compression: isGzip ? 'gzip' : 'none' });
  const client = new GrpcClient(url.host, { ...defaults, headers, tls: { ...tls, insecure: !isTls } });
  const path = SIGNAL_FACTS[signal].grpcPath;
  return {
    send: async (body, owner) =>
      otlpGrpcOutcome(signal, await client.call(path, () => [body], Object.assign(owner, { timeoutMs: 0 }))),
    close: () => client.close(),
  };
}

function overTcp({ url, isTls, tls }: Target): Connection {
  const [host, port] = [hostOf(url), Number(url.port)];
  const secure = isTls ? { servername: isIP(host) ? undefined : host, ...clientTlsOptions(tls) } : undefined;
  let socket: Socket | undefined;
  return {
    async send(body, owner) {
      owner.onCancel = () => socket?.destroy();
      if (!socket?.writable) {
        socket = secure ? connectTls({ host, port, ...secure }) : connect(port, host);
        await once(socket.on('error', () => {}).resume(), secure ? 'secureConnect' : 'connect');
      }
      // A write that the kernel takes at once calls back in the same turn. Without setImmediate, no timer would run.
      return new Promise((resolve, reject) => {
        socket?.write(body, (error) => (error ? reject(error) : setImmediate(resolve, DELIVERED)));
      });
    },
    close: () => new Promise<void>((resolve) => (socket?.writable ? socket.end(resolve) : resolve())),
  };
}

function overUdp({ url }: Target): Connection {
  let socket: ReturnType<typeof createSocket> | undefined;
  let socketError: Error | undefined;
  return {
    async send(body) {
      if (!socket) {
        const ip = (await bindAddress(hostOf(url))) as string;
        socket = createSocket(isIP(ip) === 4 ? 'udp4' : 'udp6').on('error', (error) => (socketError = error));
        socket.connect(Number(url.port), ip);
        await once(socket, 'connect');
      }
      const sending: Promise<void>[] = [];
      for (let at = 0, end = body.indexOf(10); end >= 0; at = end + 1, end = body.indexOf(10, at)) {
        const line = body.subarray(at, end);
        sending.push(
          new Promise((resolve, reject) => socket?.send(line, (error) => (error ? reject(error) : resolve()))),
        );
      }
      await Promise.all(sending);
      await new Promise(setImmediate);
      const error = socketError;
      socketError = undefined;
      return error ? Promise.reject(error) : DELIVERED;
    },
    close: () => void socket?.close(),
  };
}

export const connectionTo = (target: Target): Connection =>
  ({ http: overHttp, grpc: overGrpc, tcp: overTcp, udp: overUdp })[target.transport](target);
