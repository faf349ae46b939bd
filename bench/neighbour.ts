// The noisy-neighbour scenario: what a healthy tenant gets from one exporter, alone and beside a tenant that floods.
import { HelperProcess } from './helper-process.ts';
import { WARM_UP_MS } from './measure.ts';
import { type Bench, withRig } from './rig.ts';
import type { ProgramName } from './scenario.ts';
import { NEIGHBOUR } from './scenarios.ts';
import { type Spread, spreadOf } from './spread.ts';
import type { Trouble } from './tenant-backend.ts';
import type { TenantGeneratorCalls } from './tenant-generator.ts';

/** The healthy tenant sends one request this often. */
const EVERY_MS = 50;
/** The aim is that `AIM` of the healthy tenant's records arrive within this time. */
export const IN_TIME_MS = 2000;
export const AIM = 0.9;
/** For the connections to open. */
const LEAD_MS = 200;

interface Run {
  readonly recordsPerSecond: number;
  readonly shareInTime: number;
  readonly shareRefused: number;
  readonly delaysMs: readonly number[];
  readonly peakRssMib: number;
}

export interface NeighbourResult {
  readonly program: ProgramName;
  /** Left out when the healthy tenant is alone. */
  readonly trouble?: Trouble;
  readonly offeredPerSecond: number;
  readonly recordsPerSecond: Spread;
  /** Of the offered records. */
  readonly shareInTime: Spread;
  readonly shareRefused: Spread;
  /** From when a request was due to its arrival at the backend, over those that arrived. */
  readonly p99Ms: number | undefined;
  readonly peakRssMib: number;
}

type Tenants = Record<'healthy' | 'noisy', HelperProcess<TenantGeneratorCalls>>;

/** The flood goes on for `IN_TIME_MS` after the last healthy request. What has not arrived by then is not delivered. */
function measureOnce(bench: Bench, tenants: Tenants, name: ProgramName, trouble: Trouble | undefined, ms: number) {
  return withRig(bench, NEIGHBOUR, name, async ({ program, sink, ports: { listen: port } }): Promise<Run> => {
    const loadFor = (duration: number, graceMs: number) => {
      const [startAt, count] = [Date.now() + LEAD_MS, Math.max(1, Math.round(duration / EVERY_MS))];
      return { port, startAt, everyMs: EVERY_MS, count, untilAt: startAt + count * EVERY_MS + graceMs };
    };
    await tenants.healthy.call('steady', loadFor(WARM_UP_MS, 0));

    await sink.call('trouble', trouble);
    const load = loadFor(ms, IN_TIME_MS);
    const [{ refusals }] = await Promise.all([
      tenants.healthy.call('steady', load),
      trouble && tenants.noisy.call('flood', load),
    ]);
    const { delays, mixedCalls } = await sink.call('healthyDelays');
    if (mixedCalls > 0) throw new Error(`${name} mixed the tenants in ${mixedCalls} calls\n${program.output}`);
    const delaysMs = [...delays].filter(([dueAt]) => dueAt >= load.startAt).map(([, delay]) => delay);
    return {
      recordsPerSecond: (delaysMs.length * NEIGHBOUR.traffic.records * 1000) / (load.count * EVERY_MS),
      shareInTime: delaysMs.filter((delay) => delay <= IN_TIME_MS).length / load.count,
      shareRefused: refusals / load.count,
      delaysMs,
      peakRssMib: program.rssMib('peak'),
    };
  });
}

function summarise(program: ProgramName, trouble: Trouble | undefined, runs: readonly Run[]): NeighbourResult {
  const delays = runs.flatMap((run) => run.delaysMs).sort((a, b) => a - b);
  return {
    program,
    trouble,
    offeredPerSecond: (NEIGHBOUR.traffic.records * 1000) / EVERY_MS,
    recordsPerSecond: spreadOf(runs.map((run) => run.recordsPerSecond)),
    shareInTime: spreadOf(runs.map((run) => run.shareInTime)),
    shareRefused: spreadOf(runs.map((run) => run.shareRefused)),
    p99Ms: delays.at(Math.ceil(delays.length * 0.99) - 1),
    peakRssMib: Math.max(...runs.map((run) => run.peakRssMib)),
  };
}

/** Each run has a new process and an empty queue. The programs take turns. */
export async function measureNeighbour(
  bench: Bench,
  programs: readonly ProgramName[],
  rounds: number,
  ms: number,
): Promise<NeighbourResult[]> {
  const start = (): HelperProcess<TenantGeneratorCalls> => new HelperProcess('./tenant-generator.js');
  const tenants = { healthy: start(), noisy: start() };
  const results: NeighbourResult[] = [];
  try {
    await Promise.all(Object.values(tenants).map((tenant) => tenant.call('ready')));
    for (const trouble of [undefined, 'slow', 'throttles'] as const) {
      const runs = new Map<ProgramName, Run[]>(programs.map((name) => [name, []]));
      for (let round = 1; round <= rounds; round++) {
        for (const [name, done] of runs) {
          const run = await measureOnce(bench, tenants, name, trouble, ms);
          done.push(run);
          const share = Math.round(run.shareInTime * 100);
          console.error(`${NEIGHBOUR.name}, ${trouble ?? 'alone'}, round ${round}, ${name}: ${share}% in time`);
        }
      }
      results.push(...[...runs].map(([name, done]) => summarise(name, trouble, done)));
    }
  } finally {
    for (const tenant of Object.values(tenants)) tenant.end();
  }
  return results;
}
