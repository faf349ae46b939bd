// Sends one tenant's traffic to loopback, for a bounded time. Each tenant has a process, so neither delays the other.
import { setTimeout as sleep } from 'node:timers/promises';
import { Chance, requestJson } from '../src/cli/load/payloads.ts';
import { fromJson } from '../src/otlp/json/read.ts';
import { serve } from './helper-process.ts';
import { NEIGHBOUR } from './scenarios.ts';
import { messageOf, openSender, REFUSED_WAIT_MS, type Sender } from './senders.ts';
import { type Mark, markedRecord, TENANT_HEADER } from './tenant-marks.ts';

const DISTINCT_REQUESTS = 32;
/** Enough that the steady rate holds while answers take over a second. */
const STEADY_CONNECTIONS = 32;

const { traffic } = NEIGHBOUR;
const chance = new Chance(20_260_615);
// The mark is one more record.
const bodies = Array.from(
  { length: DISTINCT_REQUESTS },
  () => fromJson('logs', requestJson(chance, 'logs', traffic.records - 1)).bytes,
);
let turn = 0;

function send(sender: Sender, mark: Mark): Promise<boolean> {
  const body = Buffer.concat([bodies[turn++ % bodies.length], markedRecord(mark)]);
  return sender.send(messageOf(traffic, body, `${TENANT_HEADER}: ${mark.tenant}\r\n`));
}

/** Runs `work` on each connection. After `ms` it closes them all, even if the gateway still owes an answer. */
async function onConnections(port: number, count: number, ms: number, work: (sender: Sender) => Promise<void>) {
  const senders = await Promise.all(Array.from({ length: count }, () => openSender(port, traffic)));
  try {
    const over = sleep(ms);
    await Promise.race([over, Promise.all([over, ...senders.map(work)])]);
  } finally {
    for (const sender of senders) sender.close();
  }
}

const calls = {
  /** The healthy tenant offers `count` requests from `startAt` on, and does not send a refused one again. */
  async steady(load: { port: number; startAt: number; everyMs: number; count: number; untilAt: number }) {
    const { port, startAt, everyMs, count, untilAt } = load;
    let [next, refusals] = [0, 0];
    await onConnections(port, STEADY_CONNECTIONS, untilAt - Date.now(), async (sender) => {
      while (next < count) {
        const dueAt = startAt + next++ * everyMs;
        if (dueAt > Date.now()) await sleep(dueAt - Date.now());
        if (!(await send(sender, { tenant: 'healthy', dueAt }))) refusals++;
      }
    });
    return { refusals };
  },

  /** The noisy tenant sends as fast as it is answered. */
  flood({ port, untilAt }: { port: number; untilAt: number }): Promise<void> {
    return onConnections(port, traffic.connections, untilAt - Date.now(), async (sender) => {
      while (Date.now() < untilAt)
        if (!(await send(sender, { tenant: 'noisy', dueAt: Date.now() }))) await sleep(REFUSED_WAIT_MS);
    });
  },

  /** Answers once the payloads are made. */
  ready(): void {},
};
export type TenantGeneratorCalls = typeof calls;

serve(calls);
