import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { firstSeeds, runSeeds } from '../../sim/seeds.js';
import { simulate } from '../../sim/simulate.js';
import { launch } from '../../support/gateway.js';

test('whatever the disk, the backend and the power do, every acknowledged record arrives and none is invented', async () => {
  const { totals, failures } = await runSeeds(simulate, firstSeeds(200));
  expect(failures.map(({ seed, error }) => `npm run sim -- --seed ${seed}: ${error.message}`)).toEqual([]);
  // Or the runs never reached the paths that they are meant for.
  for (const [name, count] of Object.entries(totals)) expect(count, name).toBeGreaterThan(0);
});

test.each(['fdatasync', 'folder-sync'])('the simulation catches a removed %s', async (safeguard) => {
  const main = fileURLToPath(new URL('../../sim/main.js', import.meta.url));
  const run = launch(process.execPath, [main, '--without', safeguard, '--seeds', '20']);
  expect([await run.exited, run.stdout]).toEqual([1, expect.stringContaining('acknowledged and lost')]);
});

test.each([
  ['reloads of a balancer follow each other', 4490],
  ['a 401 is followed by the answer to an earlier request', 6552],
])('no good record becomes a dead letter when %s', async (_, seed) => {
  expect((await simulate(seed)).acknowledged).toBeGreaterThan(0);
});

test('a seed replays exactly', async () => {
  expect(await simulate(11)).toEqual(await simulate(11));
});
