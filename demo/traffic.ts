// About a thousand records a second, rising and falling a little.
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Chance, requestJson, syslogLines } from '../src/cli/load/payloads.ts';
import type { Signal } from '../src/otlp/signal.ts';
import { UNWANTED } from './backend.ts';

const EVERY_MS = 100;
const UNWANTED_EVERY_ROUNDS = 400;

export async function sendTraffic(otlpPort: number, syslogPort: number): Promise<never> {
  const chance = new Chance(1);
  // What a reload or a full queue turns away is not sent again: this sender has plenty.
  const post = (signal: Signal, body: Buffer): Promise<unknown> =>
    fetch(`http://127.0.0.1:${otlpPort}/v1/${signal}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    })
      .then((response) => response.arrayBuffer())
      .catch(() => {});
  let socket: Socket | undefined;
  for (let round = 0; ; round++) {
    const some = (usual: number): number => Math.ceil(usual * (1 + 0.3 * Math.sin(round / 70)));
    if (!socket?.writable) socket = connect(syslogPort, '127.0.0.1').on('error', () => {});
    if (!socket.writableNeedDrain) socket.write(syslogLines(chance, some(15)));
    await Promise.all([
      post('logs', requestJson(chance, 'logs', some(35))),
      post('traces', requestJson(chance, 'traces', some(30))),
      post('metrics', requestJson(chance, 'metrics', some(16))),
      round % UNWANTED_EVERY_ROUNDS === 20 &&
        post(
          'logs',
          requestJson(chance, 'logs', 1, () => UNWANTED),
        ),
      sleep(EVERY_MS),
    ]);
  }
}
