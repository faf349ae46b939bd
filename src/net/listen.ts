import type { ListenerSpec } from '../contract/listener.ts';
import { listenGrpc } from './grpc/listener.ts';
import { listenHttp } from './http/listener.ts';
import type { Ingress, Listener } from './ingress.ts';
import { listenTcp } from './socket/tcp-listener.ts';
import { listenUdp } from './socket/udp-listener.ts';

/** Opens a listener on this thread. */
export function listen(spec: ListenerSpec, ingress: Ingress): Promise<Listener> {
  switch (spec.kind) {
    case 'http':
      return listenHttp(spec, ingress);
    case 'grpc':
      return listenGrpc(spec, ingress);
    case 'tcp':
      return listenTcp(spec, ingress);
    case 'udp':
      return listenUdp(spec, ingress);
  }
}
