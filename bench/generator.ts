// Sends a scenario's traffic to loopback, for a bounded time.
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { build, encodeIntoCompressedBase64 } from 'hdr-histogram-js';
import { Chance, requestJson, syslogLines } from '../src/cli/load/payloads.ts';
import { fromJson } from '../src/otlp/json/read.ts';
import { serve } from './helper-process.ts';
import type { Traffic } from './scenario.ts';
import { SCENARIOS } from './scenarios.ts';
import { messageOf, openSender, REFUSED_WAIT_MS, type Sender } from './senders.ts';

/** Far more than any cache of the processor or window of a compressor. */
const DISTINCT_RECORDS = 65_536;
const MAX_REFUSALS_IN_A_ROW = 3000;

interface Prepared {
  readonly message: Buffer;
  readonly plainBytes: number;
  /** How many of its records should reach the sink. */
  readonly expected: number;
}

export interface Sent {
  records: number;
  expected: number;
  plainBytes: number;
  refusals: number;
}

let traffic: Traffic;
let prepared: Prepared[] = [];
let turn = 0;

async function sendNext(sender: Sender, sent: Sent): Promise<void> {
  const { message, expected, plainBytes } = prepared[turn++ % prepared.length];
  for (let refusals = 0; !(await sender.send(message)); refusals++) {
    if (refusals > MAX_REFUSALS_IN_A_ROW) throw new Error('the gateway keeps refusing');
    sent.refusals++;
    await sleep(REFUSED_WAIT_MS);
  }
  sent.records += traffic.records;
  sent.expected += expected;
  sent.plainBytes += plainBytes;
}

async function withSenders(
  port: number,
  count: number,
  work: (senders: Sender[], sent: Sent) => Promise<unknown>,
): Promise<Sent> {
  const senders = await Promise.all(Array.from({ length: count }, () => openSender(port, traffic)));
  const sent = { records: 0, expected: 0, plainBytes: 0, refusals: 0 };
  try {
    await work(senders, sent);
  } finally {
    for (const sender of senders) sender.close();
  }
  return sent;
}

const calls = {
  prepare(name: string): { bytesPerRecord: number; gzipRatio: number } {
    const scenario = SCENARIOS.find((each) => each.name === name);
    if (!scenario) throw new Error(`there is no scenario ${name}`);
    traffic = scenario.traffic;
    const { protocol, signal, records, isJson, isGzip, body } = traffic;
    const chance = new Chance(20_260_615);
    let gzipRatio = 0;
    prepared = Array.from({ length: Math.ceil(DISTINCT_RECORDS / records) }, () => {
      const text = protocol === 'syslog' ? syslogLines(chance, records) : requestJson(chance, signal, records, body);
      const plain = protocol === 'syslog' || isJson ? text : fromJson(signal, text).bytes;
      gzipRatio ||= plain.length / gzipSync(plain).length;
      return {
        message: messageOf(traffic, isGzip ? gzipSync(plain) : plain),
        plainBytes: plain.length,
        expected: scenario.expected?.(JSON.parse(text.toString())) ?? records,
      };
    });
    return { bytesPerRecord: prepared[0].plainBytes / records, gzipRatio };
  },

  /** As fast as it is taken, until `ms` have passed or `maxBytes` are sent. */
  saturate({
    port,
    ms,
    connections = traffic.connections,
    maxBytes = Number.POSITIVE_INFINITY,
  }: {
    port: number;
    ms: number;
    connections?: number;
    maxBytes?: number;
  }): Promise<Sent> {
    return withSenders(port, connections, (senders, sent) => {
      const end = performance.now() + ms;
      return Promise.all(
        senders.map(async (sender) => {
          while (performance.now() < end && sent.plainBytes < maxBytes) await sendNext(sender, sent);
        }),
      );
    });
  },

  /** At a fixed rate. Latency counts from when a request was due, not from when a free connection let it go. */
  async pace({
    port,
    ms,
    perSecond,
  }: {
    port: number;
    ms: number;
    perSecond: number;
  }): Promise<Sent & { histogram: string }> {
    const microseconds = build({ numberOfSignificantValueDigits: 3 });
    const sent = await withSenders(port, Math.max(32, traffic.connections), (senders, tally) => {
      const start = performance.now() + 10;
      let next = 0;
      return Promise.all(
        senders.map(async (sender) => {
          while (next < (ms * perSecond) / 1000) {
            const due = start + (next++ * 1000) / perSecond;
            if (due > performance.now()) await sleep(due - performance.now());
            const from = Math.min(due, performance.now());
            await sendNext(sender, tally);
            microseconds.recordValue(Math.round((performance.now() - from) * 1000));
          }
        }),
      );
    });
    return { ...sent, histogram: encodeIntoCompressedBase64(microseconds) };
  },
};
export type GeneratorCalls = typeof calls;

serve(calls);
