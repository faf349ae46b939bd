// Streams taps over HTTP, one record on each line. Records are dropped for a slow reader, so that nothing waits for it.
import type { ServerResponse } from 'node:http';
import type { GatewayState } from '../../../contract/gateway.ts';
import { TAP_RATE } from './api.ts';
import { recordsOf } from './records.ts';
import { topologyOf } from './topology.ts';

const MAX_TAPS = 8;
const MAX_UNREAD_BYTES = 1024 * 1024;
/** An empty line now and then keeps proxies from closing a quiet tap, and finds a reader that is gone. */
const KEEPALIVE_MS = 15_000;

export class TapStreams {
  readonly #gateway: GatewayState;
  #count = 0;

  constructor(gateway: GatewayState) {
    this.#gateway = gateway;
  }

  serve(query: URLSearchParams, response: ServerResponse, refuse: (status: number, why: string) => void): void {
    const known = [...new Set(topologyOf(this.#gateway.layout()).links.flatMap(({ points }) => points))];
    const asked = query.getAll('point');
    const under = (name: string): string[] => known.filter((point) => point === name || point.startsWith(`${name}:`));
    const unknown = asked.length === 0 ? '' : asked.find((name) => under(name).length === 0);
    const rate = Number(query.get('rate') ?? TAP_RATE.usual);
    if (unknown !== undefined) refuse(404, `there is no point "${unknown}"; there are ${known.join(', ')}`);
    else if (!(rate >= 1 && rate <= TAP_RATE.most))
      refuse(400, `the rate must be from 1 to ${TAP_RATE.most} records a second`);
    else if (this.#count >= MAX_TAPS) refuse(429, `${MAX_TAPS} taps are open already`);
    else if (!response.destroyed) this.#stream(asked.flatMap(under), rate, query.get('destination'), response);
  }

  #stream(points: readonly string[], rate: number, destination: string | null, response: ServerResponse): void {
    // Every shard samples at the full rate, since all the data may be on one shard. So the total is limited here.
    let allowance = rate;
    let refilledAt = performance.now();
    const close = this.#gateway.tap(points, rate, (tapped) => {
      const now = performance.now();
      allowance = Math.min(rate, allowance + ((now - refilledAt) * rate) / 1000);
      refilledAt = now;
      if (destination !== null && tapped.destination !== destination) return;
      if (allowance < 1 || response.writableLength > MAX_UNREAD_BYTES) return;
      const records = recordsOf(tapped).slice(0, allowance);
      allowance -= records.length;
      response.write(records.map((record) => `${JSON.stringify(record)}\n`).join(''));
    });
    const keepalive = setInterval(() => response.writableLength === 0 && response.write('\n'), KEEPALIVE_MS);
    this.#count++;
    response.on('close', () => {
      this.#count--;
      clearInterval(keepalive);
      close();
    });
    response.writeHead(200, { 'content-type': 'application/x-ndjson', 'x-accel-buffering': 'no' }).flushHeaders();
  }
}
