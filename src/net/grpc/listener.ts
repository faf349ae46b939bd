// A server for unary gRPC, directly on node:http2. grpc-js takes twice the CPU, would decompress on this thread, and
// lacks zstd and snappy.

import { createSecureServer, createServer, type Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { GrpcSpec } from '../../contract/listener.ts';
import { MAX_HEADER_BYTES } from '../http/engine.ts';
import type { Ingress, Listener } from '../ingress.ts';
import { startAccepting } from '../socket/acceptor.ts';
import { serverTlsOptions } from '../tls/options.ts';
import { grpcCalls, type Peer } from './calls.ts';
import { CONNECTION_WINDOW_BYTES, HTTP2_SETTINGS } from './frame.ts';
import { GrpcHealth } from './health.ts';
import { applyServerKeepalive } from './keepalive.ts';

const NO_PEER: Peer = { ip: '', connection: 0 };

export async function listenGrpc(spec: GrpcSpec, ingress: Ingress): Promise<Listener> {
  const { settings, routes } = spec;
  const peers = new WeakMap<Http2Session, Peer>();
  let connections = 0;
  const health = new GrpcHealth(Object.keys(routes), () => ingress.isReady());
  const calls = grpcCalls(spec, ingress, health, (stream) => peers.get(stream.session as Http2Session) ?? NO_PEER);
  const options = {
    settings: {
      ...HTTP2_SETTINGS,
      maxConcurrentStreams: settings.max_concurrent_streams || 1000,
      maxHeaderListSize: MAX_HEADER_BYTES,
    },
    maxSessionMemory: 64,
  };
  const server = settings.tls
    ? createSecureServer({ ...options, ...serverTlsOptions(settings.tls) })
    : createServer(options);
  const sessions = new Set<Http2Session>();
  server.on('stream', calls.serve).on('sessionError', () => {});
  server.on('session', (session: Http2Session) => {
    sessions.add(session.once('close', () => sessions.delete(session)));
    peers.set(session, { ip: acceptor.endsOf(session.socket as Socket).peer.ip, connection: ++connections });
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    applyServerKeepalive(session, settings.keepalive.server_parameters);
  });
  const acceptor = await startAccepting(server, settings, ingress);
  const timeoutCheck = setInterval(calls.refuseOverdue, 1000);

  return {
    address: acceptor.address,
    engine: 'node:http2',
    async stopIntake() {
      acceptor.close();
      health.stop();
      for (const session of sessions) session.close();
    },
    close() {
      clearInterval(timeoutCheck);
      acceptor.close();
      for (const session of sessions) session.destroy();
    },
  };
}
