import type { ClientRequest, IncomingMessage } from 'node:http';
import { type PeerCertificate, TLSSocket } from 'node:tls';
import type { MetricName } from './metrics.ts';

/** Times the phases of a check. After redirects, the times are those of the last request. */
export class Stopwatch {
  readonly phases = new Map<MetricName, number>();
  certificate: PeerCertificate | undefined;
  response: IncomingMessage | undefined;
  readonly #startedAt = performance.now();
  #answeredAt: number | undefined;

  get durationMs(): number {
    return Math.round((this.#answeredAt ?? performance.now()) - this.#startedAt);
  }

  watch(request: ClientRequest): void {
    let last = performance.now();
    const ends = (phase: MetricName) => (): void => {
      const now = performance.now();
      this.phases.set(phase, Math.round(now - last));
      last = now;
    };
    this.phases.clear();
    this.#answeredAt = undefined;
    request.once('socket', (socket) => {
      socket.once('lookup', ends('httpcheck.dns.lookup.duration'));
      socket.once('connect', ends('httpcheck.client.connection.duration'));
      socket.once('secureConnect', ends('httpcheck.tls.handshake.duration'));
    });
    request.once('finish', ends('httpcheck.client.request.duration'));
    request.once('response', (response) => {
      this.#answeredAt = performance.now();
      this.response = response;
      this.certificate = response.socket instanceof TLSSocket ? response.socket.getPeerCertificate() : undefined;
      response.once('end', ends('httpcheck.response.duration'));
    });
  }
}
