import { build, decodeFromCompressedBase64 } from 'hdr-histogram-js';
import type { Backlog, Memory, Run } from './measure.ts';
import type { NeighbourResult } from './neighbour.ts';
import type { ProgramName } from './scenario.ts';
import type { Soak } from './soak.ts';
import { type Spread, spreadOf } from './spread.ts';

export interface Summary {
  readonly program: ProgramName;
  readonly recordsPerCpuSecond: Spread;
  readonly recordsPerSecond: Spread;
  readonly peakRssMib: number;
  readonly mainThreadShare: number;
  readonly latencyMs?: { readonly requests: number; readonly p50: number; readonly p99: number; readonly p999: number };
  /** Sluice's records per CPU-second over this program's, round by round. */
  readonly ratio?: Spread;
  readonly target?: number;
}

export interface ScenarioResult {
  readonly name: string;
  readonly title: string;
  readonly bytesPerRecord: number;
  readonly gzipRatio: number;
  readonly pacedRate: number;
  /** Sluice first. */
  readonly programs: readonly Summary[];
}

export interface Results {
  readonly machine: string;
  readonly rounds: number;
  readonly seconds: number;
  readonly scenarios: ScenarioResult[];
  memory?: Record<string, Memory>;
  backlog?: Backlog;
  neighbour?: NeighbourResult[];
  soaks?: Soak[];
}

function latencyOf(runs: readonly Run[]): Summary['latencyMs'] {
  // A new one, since a decoded histogram cannot grow to take a slower round's values.
  const all = build({ numberOfSignificantValueDigits: 3 });
  for (const { histogram } of runs) if (histogram) all.add(decodeFromCompressedBase64(histogram));
  if (all.totalCount === 0) return undefined;
  const at = (percentile: number): number => all.getValueAtPercentile(percentile) / 1000;
  return { requests: all.totalCount, p50: at(50), p99: at(99), p999: at(99.9) };
}

export function summarise(
  program: ProgramName,
  runs: readonly Run[],
  ours: readonly Run[],
  target: number | undefined,
): Summary {
  return {
    program,
    recordsPerCpuSecond: spreadOf(runs.map((run) => run.recordsPerCpuSecond)),
    recordsPerSecond: spreadOf(runs.map((run) => run.recordsPerSecond)),
    peakRssMib: Math.max(...runs.map((run) => run.peakRssMib)),
    mainThreadShare: spreadOf(runs.map((run) => run.mainThreadShare)).median,
    latencyMs: latencyOf(runs),
    ratio:
      runs === ours
        ? undefined
        : spreadOf(runs.map((run, round) => ours[round].recordsPerCpuSecond / run.recordsPerCpuSecond)),
    target: target || undefined,
  };
}
