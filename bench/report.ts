// Results as Markdown tables.
import { AIM, IN_TIME_MS, type NeighbourResult } from './neighbour.ts';
import type { Results, Summary } from './results.ts';
import type { ProgramName } from './scenario.ts';
import type { Spread } from './spread.ts';
import { SLOW_MS } from './tenant-backend.ts';

const NAMES: Readonly<Record<ProgramName, string>> = {
  sluice: '**Sluice**',
  'sluice-observed': 'Sluice, with metrics and the live page',
  'sluice-1-shard': 'Sluice, one shard',
  collector: 'Collector',
  'collector-no-disk': 'Collector, no disk',
  'collector-fsync': 'Collector, `fsync: true`',
  rsyslog: 'rsyslog, no disk',
  haproxy: 'HAProxy, no disk',
};

const whole = (value: number): string => Math.round(value).toLocaleString('en-US');
const thousands = (value: number): string => whole(value / 1000);
const spread = ({ median, min, max }: Spread, format: (value: number) => string): string =>
  min === max ? format(median) : `${format(median)} (${format(min)}–${format(max)})`;

function table(title: string, head: string[], rows: string[][]): string {
  return rows.length === 0
    ? ''
    : `### ${title}\n\n${[head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n\n`;
}

function verdict({ ratio, target }: Summary): string {
  if (!ratio || !target) return '';
  return ratio.median >= target ? String(target) : `${target}, **missed**`;
}

const NEIGHBOURS = {
  none: 'None',
  slow: `Floods; its backend takes ${SLOW_MS / 1000} s`,
  throttles: 'Floods; its backend answers 429',
};

function neighbourTable(results: readonly NeighbourResult[]): string {
  const percent = (share: number): string => `${Math.floor(share * 100 + 1e-9)}%`;
  const inTime = `Delivered within ${IN_TIME_MS / 1000} s`;
  return table(
    `A healthy tenant that offers ${whole(results[0]?.offeredPerSecond ?? 0)} records a second`,
    ['Neighbour', 'Program', 'Records delivered a second', inTime, 'Target', 'Refused', 'p99, ms', 'Peak RSS, MiB'],
    results.map(({ program, trouble, recordsPerSecond, shareInTime, shareRefused, p99Ms, peakRssMib }) => [
      program === 'sluice' ? NEIGHBOURS[trouble ?? 'none'] : '',
      NAMES[program],
      spread(recordsPerSecond, whole),
      spread(shareInTime, percent),
      program === 'sluice' ? `${percent(AIM)}${shareInTime.median >= AIM ? '' : ', **missed**'}` : '',
      spread(shareRefused, percent),
      p99Ms === undefined ? 'none arrived' : whole(p99Ms),
      whole(peakRssMib),
    ]),
  );
}

export function report({ scenarios, memory, backlog, neighbour = [], soaks = [] }: Results): string {
  const rows = (cells: (summary: Summary) => string[] | undefined): string[][] =>
    scenarios.flatMap(({ title, programs }) =>
      programs.flatMap((summary, index) => {
        const values = cells(summary);
        return values ? [[index === 0 ? title : '', NAMES[summary.program], ...values]] : [];
      }),
    );
  return [
    table(
      'CPU and throughput',
      [
        'Scenario',
        'Program',
        'Thousand records per CPU-second',
        'CPU ns per record',
        'Sluice ÷ it',
        'Target',
        'Thousand records a second',
        'Peak RSS, MiB',
      ],
      rows((summary) => [
        spread(summary.recordsPerCpuSecond, thousands),
        whole(1e9 / summary.recordsPerCpuSecond.median),
        summary.ratio ? spread(summary.ratio, (value) => value.toFixed(2)) : '',
        verdict(summary),
        spread(summary.recordsPerSecond, thousands),
        whole(summary.peakRssMib),
      ]),
    ),
    table(
      'Acknowledgement latency at a fixed rate, in ms',
      ['Scenario', 'Program', 'Requests', 'p50', 'p99', 'p99.9'],
      rows(
        ({ latencyMs }) =>
          latencyMs && [
            whole(latencyMs.requests),
            ...[latencyMs.p50, latencyMs.p99, latencyMs.p999].map((ms) => ms.toFixed(1)),
          ],
      ),
    ),
    table(
      'Payloads, and the ingress thread',
      ['Scenario', 'Bytes a record', 'Gzip ratio', "Ingress thread's share of the CPU", 'Shards that it can feed'],
      scenarios.map(({ title, bytesPerRecord, gzipRatio, programs: [{ mainThreadShare: share }] }) => [
        title,
        whole(bytesPerRecord),
        gzipRatio.toFixed(1),
        `${Math.round(share * 100)}%`,
        ((1 - share) / share).toFixed(1),
      ]),
    ),
    table(
      "Sluice's memory with two shards: RSS in MiB",
      ['Scenario', 'Idle', 'Peak at saturation', 'Peak with ten times the senders'],
      Object.entries(memory ?? {}).map(([title, { idleMib, saturatedMib, overloadedMib }]) => [
        title,
        ...[idleMib, saturatedMib, overloadedMib].map(whole),
      ]),
    ),
    table(
      'Draining a backlog from a cold cache',
      ['Backlog, GB', 'MB a second', 'Thousand records a second', 'Peak RSS filling, MiB', 'Peak RSS draining, MiB'],
      backlog
        ? [
            [
              backlog.gigabytes.toFixed(1),
              whole(backlog.megabytesPerSecond),
              thousands(backlog.recordsPerSecond),
              whole(backlog.fillingPeakMib),
              whole(backlog.drainingPeakMib),
            ],
          ]
        : [],
    ),
    neighbourTable(neighbour),
    table(
      'Soak: the most in each quarter of the run',
      ['Scenario', 'Million records', 'Peak RSS, MiB', 'RSS between outages, MiB', 'Open descriptors'],
      soaks.map(({ title, records, peakMib, rssMib, descriptors }) => [
        title,
        whole(records / 1e6),
        peakMib.map(whole).join(', '),
        rssMib.map(whole).join(', '),
        descriptors.join(', '),
      ]),
    ),
  ].join('');
}
