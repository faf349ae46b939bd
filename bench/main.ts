import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { packageRoot } from '../src/base/package-root.ts';
import { chart } from './chart.ts';
import type { GeneratorCalls } from './generator.ts';
import { HelperProcess } from './helper-process.ts';
import { measureIdle } from './idle.ts';
import { measure, measureBacklog, measureMemory, pacedRate, type Run } from './measure.ts';
import { measureNeighbour } from './neighbour.ts';
import { isInstalled } from './program.ts';
import { report } from './report.ts';
import { type Results, type ScenarioResult, summarise } from './results.ts';
import type { Bench } from './rig.ts';
import type { ProgramName, Scenario } from './scenario.ts';
import { NEIGHBOUR, SCENARIOS } from './scenarios.ts';
import { soak } from './soak.ts';

const MEMORY_SCENARIOS = ['http', 'grpc'];
const SOAK_SCENARIOS = ['http', 'balanced', 'syslog'];
const NAMES = [...SCENARIOS.map(({ name }) => name), 'memory', 'idle', 'backlog', NEIGHBOUR.name];

function amount(text: string): number {
  if (!(Number(text) >= 0 && Number(text) <= 600)) throw new InvalidArgumentError('It must be a number from 0 to 600.');
  return Number(text);
}

const command = new Command('npm run bench --')
  .description('Measures Sluice beside the programs that "npm run peers" installs. It needs Linux.')
  .argument('[scenario...]', `${NAMES.join(', ')}; default: all. Or soak, which runs only when named`)
  .option('--against <programs>', 'only these rivals, separated by commas, or "none"')
  .option('--rounds <count>', 'runs of each program, taking turns', amount, 3)
  .option('--seconds <seconds>', 'of saturation in each run', amount, 3)
  .option('--latency <seconds>', 'at a fixed rate in each run', amount, 3.5)
  .option('--backlog <gigabytes>', 'for the backlog scenario', amount, 5)
  .option('--steady <seconds>', "of the healthy tenant's load in each run of the neighbour scenario", amount, 15)
  .option('--minutes <minutes>', 'for the soak', amount, 20)
  .option('--out <folder>', 'for queues and results; it must be on a real disk', join(packageRoot, 'data/bench'))
  .parse();
const options = command.opts<{
  against?: string;
  rounds: number;
  seconds: number;
  latency: number;
  backlog: number;
  steady: number;
  minutes: number;
  out: string;
}>();
const wanted = command.args.length > 0 ? command.args : NAMES;
for (const name of wanted)
  if (!NAMES.includes(name) && name !== 'soak')
    command.error(`there is no scenario "${name}"; choose from ${NAMES.join(', ')}`);

/** Sluice, and those of the scenario's rivals that are wanted and installed. */
function programsFor(scenario: Scenario): ProgramName[] {
  const rivals = (Object.keys(scenario.rivals) as ProgramName[]).filter(
    (name) => options.against?.split(',').includes(name) ?? true,
  );
  for (const name of rivals)
    if (!isInstalled(name)) console.error(`${scenario.name}: ${name} is left out; "npm run peers" installs it`);
  return ['sluice', ...rivals.filter(isInstalled)];
}

async function compare(bench: Bench, scenario: Scenario): Promise<ScenarioResult> {
  const runs = new Map<ProgramName, Run[]>(programsFor(scenario).map((name) => [name, []]));
  const payload = await bench.generator.call('prepare', scenario.name);
  for (let round = 1; round <= Math.max(1, options.rounds); round++) {
    for (const [name, done] of runs) {
      const run = await measure(bench, scenario, name, {
        saturated: options.seconds * 1000,
        paced: options.latency * 1000,
      });
      done.push(run);
      console.error(
        `${scenario.name}, round ${round}, ${name}: ${Math.round(1e9 / run.recordsPerCpuSecond)} ns of CPU a record`,
      );
    }
  }
  const programs = [...runs].map(([name, done]) =>
    summarise(name, done, runs.get('sluice') ?? [], scenario.rivals[name]),
  );
  return { name: scenario.name, title: scenario.title, ...payload, pacedRate: pacedRate(scenario), programs };
}

mkdirSync(options.out, { recursive: true });
const bench: Bench = { generator: new HelperProcess<GeneratorCalls>('./generator.js'), folder: options.out };
const machine = `${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}`;
const results: Results = { machine, rounds: options.rounds, seconds: options.seconds, scenarios: [] };
try {
  for (const scenario of SCENARIOS) {
    if (wanted.includes(scenario.name)) results.scenarios.push(await compare(bench, scenario));
  }
  for (const scenario of SCENARIOS.filter(({ name }) => wanted.includes('memory') && MEMORY_SCENARIOS.includes(name))) {
    await bench.generator.call('prepare', scenario.name);
    results.memory = {
      ...results.memory,
      [scenario.title]: await measureMemory(bench, scenario, options.seconds * 2000),
    };
  }
  for (const scenario of SCENARIOS.filter(({ name }) => wanted.includes('idle') && name === 'syslog'))
    console.log(await measureIdle(bench, scenario));
  if (wanted.includes('backlog')) {
    await bench.generator.call('prepare', SCENARIOS[0].name);
    results.backlog = await measureBacklog(bench, SCENARIOS[0], options.backlog);
  }
  if (wanted.includes(NEIGHBOUR.name)) {
    const rounds = Math.max(1, options.rounds);
    results.neighbour = await measureNeighbour(bench, programsFor(NEIGHBOUR), rounds, options.steady * 1000);
  }
  if (wanted.includes('soak')) {
    const soaked = SCENARIOS.filter(({ name }) => SOAK_SCENARIOS.includes(name));
    const runs = soaked.map((scenario) => soak(options.out, scenario, options.minutes));
    // Each stops its own gateway, so one that fails must not end the process before the others have.
    await Promise.allSettled(runs);
    results.soaks = await Promise.all(runs);
  }
} finally {
  bench.generator.end();
  // Also after a failure, so that it does not cost the scenarios before it.
  writeFileSync(join(options.out, 'results.json'), `${JSON.stringify(results, null, 2)}\n`);
  writeFileSync(join(options.out, 'chart.svg'), chart(results));
  console.log(`\n${machine}. Medians, with the range in brackets.\n\n${report(results)}`);
  console.log(`results.json and chart.svg are in ${options.out}`);
}
