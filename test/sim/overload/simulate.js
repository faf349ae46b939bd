// One seeded run in which senders, tenants and backends could hurt each other. The process and the disk stay well.
// The senders send while some partitions are in trouble. Then the trouble ends, and the queues must empty.
import { Rig } from '../rig.js';
import { backendsOf } from './backend.js';
import { DRAIN_MS, Findings } from './checks.js';
import { Ingress } from './ingress.js';
import { Ledger } from './ledger.js';
import { Senders } from './senders.js';
import { Timeline } from './timeline.js';
import { drawWorld, scenarioOf } from './worlds.js';

/** Bad records alone cannot be told from a bad backend, so a little good data comes while the queues empty. */
async function drain(world, rig, ledger, senders) {
  const isEmpty = () => ledger.unanswered === 0 && rig.backlog === 0;
  const backends = world.backends?.map((_, index) => index) ?? [0];
  const trickle = { name: 'trickle', receiver: 'main', exporter: 'main', backends, records: 3 };
  const everyMs = world.tenants.length > 8 ? 20_000 : 2000;
  for (let waited = 0; waited < DRAIN_MS; waited += everyMs) {
    if (await rig.clock.run(everyMs, isEmpty)) return true;
    for (const tenant of world.tenants)
      for (let shard = 0; shard < world.shards; shard++) senders.offer(trickle, tenant);
  }
  return rig.clock.run(10_000, isEmpty);
}

/**
 * Returns counts of what happened. Throws if a check fails, or with `onlyCheck` if that one does. The error's `details`
 * describe the run.
 */
export async function simulate(seed, onlyCheck) {
  const world = drawWorld(seed);
  const { windowBytes, backends: destinations } = world;
  const rig = new Rig(world.exporters, { seed, segmentBytes: 16 * 1024, windowBytes, destinations });
  await rig.start(world.shards);
  const findings = new Findings();
  const ledger = new Ledger(world, rig, findings);
  const timeline = new Timeline(world, rig, ledger, findings);
  const ingress = new Ingress(world, rig.clock, ledger, findings);
  const senders = new Senders(rig, ledger, ingress);
  rig.answer = backendsOf(world, rig, ledger);

  for (const sender of world.senders) senders.start(sender);
  await rig.clock.run(Math.max(...world.senders.map(({ until, withinMs = 0 }) => until + withinMs)) + 1);
  ledger.judgeProgress();

  let [deadLetters, dropped] = [[], 0];
  if (await drain(world, rig, ledger, senders)) {
    await rig.clock.run(2000);
    const left = rig.metric('otelcol_exporter_queue_size') + rig.metric('sluice_parked_bytes');
    if (left !== 0) findings.fail('drained', `the queues are empty, and their gauges add up to ${left}`);
    if (ingress.used !== 0) findings.fail('drained', `all is answered, and the budget counts ${ingress.used} bytes`);
    deadLetters = await rig.deadLetters();
    dropped = ledger.judgeFates(deadLetters);
  } else findings.fail('drained', `${rig.backlog} requests are stuck, and ${ledger.unanswered} have no answer`);
  rig.kill();

  const failed = [...findings.failed].filter(([check]) => !onlyCheck || check === onlyCheck);
  if (failed.length > 0) {
    const title = `${scenarioOf(seed)} fails ${failed.map(([check]) => check).join(', ')}`;
    const details = `${title}\n  ${timeline.describe(failed)}`;
    throw Object.assign(new Error(`${title}: ${failed[0][1].message}`), { details });
  }
  return {
    acknowledged: ledger.records.filter(({ request }) => request.answer === 'ok').length,
    refused: ledger.requests.filter(({ answer }) => answer?.code).length,
    calls: rig.attempts.length,
    deadLetters: deadLetters.length,
    dropped,
    parkings: rig.logged(/is parked/).length,
    ...ledger.most,
    mostBudgetPercent: Math.round(100 * ingress.mostHeld),
  };
}
