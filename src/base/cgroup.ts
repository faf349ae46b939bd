// Reads the process's cgroup limits on Linux.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';

function readText(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** The contents of a cgroup file, for this process's group and each group above it. `controller` is '' for v2. */
export function cgroupValues(controller: string, file: string, root = '/'): string[] {
  const line = readText(join(root, 'proc/self/cgroup'))
    .split('\n')
    .map((entry) => entry.split(':'))
    .find(([, controllers]) => controllers?.split(',').includes(controller));
  const values: string[] = [];
  for (let group = line?.[2] ?? '/'; ; group = dirname(group)) {
    values.push(readText(join(root, 'sys/fs/cgroup', controller, group, file)).trim());
    if (group === dirname(group)) return values;
  }
}

/** The CPUs that the process may use. Node 20 counts its affinity, but not a container's quota. */
export function usableCpus(root = '/'): number {
  const periods = cgroupValues('cpu', 'cpu.cfs_period_us', root);
  const quotas = [
    ...cgroupValues('', 'cpu.max', root).map((value) => value.split(' ')),
    ...cgroupValues('cpu', 'cpu.cfs_quota_us', root).map((quota, index) => [quota, periods[index]]),
  ].map(([quota, period]) => Math.ceil(Number(quota) / Number(period)));
  return Math.min(availableParallelism(), ...quotas.filter((cpus) => cpus > 0));
}
