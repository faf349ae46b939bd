import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { simulate } from '../../sim/overload/simulate.js';
import { firstSeeds, runSeeds } from '../../sim/seeds.js';
import { launch } from '../../support/gateway.js';

test('beside stuck, slow, flooding and rejected neighbours, healthy data flows and every limit holds', async () => {
  const { totals, failures } = await runSeeds(simulate, firstSeeds(24));
  expect(failures.map(({ seed, error }) => `npm run sim -- --overload --seed ${seed}: ${error.message}`)).toEqual([]);
  // Or the runs never reached the paths that they are meant for.
  for (const [name, count] of Object.entries(totals)) expect(count, name).toBeGreaterThan(0);
});

test('the simulation catches a budget that gives a receiver no share', async () => {
  const main = fileURLToPath(new URL('../../sim/main.js', import.meta.url));
  const run = launch(process.execPath, [main, '--without', 'receiver-share', '--scenario', 'blocked']);
  expect([await run.exited, run.stdout]).toEqual([1, expect.stringContaining('blocked fails share')]);
});

test('an overload seed replays exactly', async () => {
  expect(await simulate(6)).toEqual(await simulate(6));
});
