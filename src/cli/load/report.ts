// The progress lines and the final report of `sluice load`.
import type { Tally } from './run.ts';

const PERCENTILES = { p50: 50, p90: 90, p99: 99, p999: 99.9, max: 100 };

export interface Result {
  readonly seconds: number;
  readonly accepted: number;
  readonly refused: number;
  readonly failed: number;
  readonly records_per_second: number;
  readonly bytes_per_second: number;
  readonly latency_ms: Readonly<Record<string, number>>;
  readonly reasons: Readonly<Record<string, number>>;
}

export function resultOf(tally: Tally): Result {
  const { accepted, refused, failed, microseconds } = tally;
  const seconds = Math.round(performance.now() - tally.startedAt) / 1000;
  const latencies = Object.entries(PERCENTILES).map(([name, at]) => [
    name,
    microseconds.getValueAtPercentile(at) / 1000,
  ]);
  return {
    seconds,
    accepted,
    refused,
    failed,
    records_per_second: Math.round(accepted / seconds),
    bytes_per_second: Math.round(tally.acceptedBytes / seconds),
    latency_ms: accepted > 0 ? Object.fromEntries(latencies) : {},
    reasons: Object.fromEntries(tally.reasons),
  };
}

const grouped = (count: number): string => Math.round(count).toLocaleString('en-US');

/** `before` is the result of the last line, so that the rate shown is the present one. */
export function progressLine(now: Result, before: Result | undefined): string {
  const rate = (now.accepted - (before?.accepted ?? 0)) / (now.seconds - (before?.seconds ?? 0));
  const latency = now.accepted > 0 ? `, p99 ${now.latency_ms.p99.toFixed(1)} ms` : '';
  const counts = `${grouped(now.accepted)} taken, ${grouped(now.refused)} refused, ${grouped(now.failed)} failed`;
  return `${grouped(now.seconds).padStart(4)} s ${grouped(rate).padStart(10)} records/s  ${counts}${latency}`;
}

/** `isAnswered` is false for TCP and UDP, where all that is known is that the kernel took the bytes. */
export function summary(result: Result, isAnswered: boolean, askedRate: number): string {
  const { seconds, accepted, refused, failed, records_per_second: rate } = result;
  const megabytes = (result.bytes_per_second / 1e6).toFixed(1);
  const latencies = Object.entries(result.latency_ms).map(([name, ms]) => `${name} ${ms.toFixed(1)}`);
  const isBehind = (accepted + refused + failed) / seconds < 0.95 * askedRate;
  return [
    `${isAnswered ? 'Accepted' : 'Written '}  ${grouped(accepted)} records in ${seconds.toFixed(1)} s: ${grouped(rate)} records/s, ${megabytes} MB/s`,
    `Refused   ${grouped(refused)}`,
    `Failed    ${grouped(failed)}`,
    ...(accepted > 0 ? [`Latency   ${latencies.join(', ')} ms, until ${isAnswered ? 'the answer' : 'written'}`] : []),
    ...Object.entries(result.reasons).map(
      ([reason, records]) => `  ${grouped(records)}: ${reason.replace(/\p{C}+/gu, ' ')}`,
    ),
    ...(isBehind
      ? [
          `The rate of ${grouped(askedRate)} was not kept. If the gateway has CPU to spare, raise --connections or --batch.`,
        ]
      : []),
  ].join('\n');
}
