import { spawnSync } from 'node:child_process';
import { register } from 'node:module';
import { Command, Option } from 'commander';
import { MUTANTS } from './mutants.js';
import { CHECKS } from './overload/checks.js';
import { SCENARIO_NAMES, scenarioOf } from './overload/worlds.js';
import { runSeeds } from './seeds.js';

const options = new Command('npm run sim --')
  .description('Runs the real queue on a simulated disk that loses, tears, fills and fails.')
  .option('--overload', 'instead of crashes, simulate senders, tenants and backends that could hurt the others')
  .addOption(
    new Option('--scenario <name>', 'run only the overload seeds of this scenario')
      .choices(SCENARIO_NAMES)
      .implies({ overload: true }),
  )
  .addOption(
    new Option('--check <name>', 'report only this overload check')
      .choices(Object.keys(CHECKS))
      .implies({ overload: true }),
  )
  .option('--seed <number>', 'the first seed; alone, it replays that seed', Number)
  .option('--seeds <count>', 'how many seeds to run (default: 5000, or 500 for overload)', Number)
  .addOption(
    new Option('--without <safeguard>', 'take it out of the code, to see it missed').choices(Object.keys(MUTANTS)),
  )
  .option('--mutants', 'take out each safeguard in turn; fail if one is not missed')
  .parse()
  .opts();
const { seed, seeds, without, scenario } = options;
const check = options.check ?? MUTANTS[without]?.[3];
const isOverload = options.overload || check !== undefined;

const runSelf = (...args) => spawnSync(process.execPath, [process.argv[1], ...args], { encoding: 'utf8' });

/** Why the failure of an overload seed says nothing about the mutant, if it does not. */
function doubtAbout(failure, check) {
  const [, seed] = /^seed (\d+)/.exec(failure);
  if (!failure.includes(` fails ${check}:`)) return `${check} did not fail, but: ${failure}`;
  return runSelf('--seed', seed, '--check', check).status === 0 ? undefined : `the real code fails seed ${seed} too`;
}

function tryMutants() {
  for (const [name, [, , , check]] of Object.entries(MUTANTS)) {
    if (isOverload && !check) continue;
    const { stdout, stderr } = runSelf('--without', name);
    const failure = /^seed .*/.exec(stdout)?.[0];
    const doubt = failure ? check && doubtAbout(failure, check) : stderr;
    console.log(
      `without ${name}: ${doubt === undefined ? `caught by ${failure.slice(0, 70)}` : `NOT CAUGHT ${doubt}`}`,
    );
    if (doubt !== undefined) process.exitCode = 1;
  }
}

async function run() {
  if (without) register('./mutants.js', import.meta.url, { data: without });
  // The product is loaded only now, so that the mutant is in place.
  const { simulate } = await import(isOverload ? './overload/simulate.js' : './simulate.js');
  const count = seeds ?? (seed !== undefined ? 1 : isOverload ? 500 : 5000);
  const chosen = [];
  for (let next = seed ?? 1; chosen.length < count; next++)
    if (!scenario || scenarioOf(next) === scenario) chosen.push(next);
  const maxFailures = without && !seeds ? 1 : 10;
  const { totals, failures, ran } = await runSeeds((each) => simulate(each, check), chosen, maxFailures);
  for (const { seed, error } of failures)
    console.log(`seed ${seed}: ${count === 1 ? (error.details ?? error.stack) : error.message.split('\n')[0]}`);
  console.log(`${failures.length} of ${ran} seeds failed. In those that passed:`, totals);
  process.exitCode = failures.length > 0 ? 1 : 0;
}

await (options.mutants ? tryMutants() : run());
