// One seeded run: senders, a backend and a disk all misbehave while the process is killed again and again. Then all is
// mended, and what arrived is held against what was acknowledged.
import assert from 'node:assert/strict';
import { dice } from './clock.js';
import { DOWN, INVALID, Rig, TOO_LARGE, UNAUTHORISED } from './rig.js';

const MOODS = ['well', 'well', 'down', 'flaky', 'one stuck', 'one stuck', 'small', 'slow', 'unauthorised', 'rejecting'];

/** Each seed has its own mix of faults, since all of them at once would hide each other. */
function drawWorld(seed) {
  const { chance, pick } = dice(~seed);
  const hasTenants = chance(0.4);
  const partition = { metadata_keys: hasTenants ? ['tenant'] : [] };
  const batch = { min_size: pick([0, 5, 40]), max_size: pick([0, 40]), flush_timeout: '20ms', partition };
  return {
    hasTenants,
    hasBadRecords: chance(0.3),
    // Large enough that the parts of a request are freed early too.
    longestBody: chance(0.04) ? 30_000 : 90,
    failureOdds: pick([0, 0, 0.01, 0.05]),
    fills: chance(0.3),
    reloads: chance(0.3),
    moods: MOODS.filter((mood) => mood === 'well' || chance(0.6)),
    options: { seed, segmentBytes: pick([256, 1024, 8192]), destinations: chance(0.3) ? ['a', 'b', 'c'] : undefined },
    exporter: {
      sending_queue: {
        storage: 'disk',
        queue_size: pick([20, 1000]),
        num_consumers: pick([1, 4]),
        batch: hasTenants || chance(0.5) ? batch : undefined,
      },
      timeout: '400ms',
      retry_on_failure: { initial_interval: '300ms', max_interval: '2s' },
    },
  };
}

function outcomeIn(mood, { bodies, metadata, destination }, { dice: { chance }, clock }) {
  // Past the timeout, while another attempt may get through.
  if (mood === 'slow' && chance(0.5)) return clock.sleep(1500).then(() => DOWN);
  if (mood === 'down' || (mood === 'flaky' && chance(0.5))) return DOWN;
  if (mood === 'one stuck' && (destination === 'a' || metadata.tenant === 't0')) return DOWN;
  if (mood === 'small' && bodies.length > 2) return TOO_LARGE;
  if (mood === 'unauthorised') return UNAUTHORISED;
  return mood === 'rejecting' || bodies.some((body) => body.endsWith('bad')) ? INVALID : undefined;
}

async function reload(rig, isOver) {
  let isDone = false;
  rig.reload(rig.dice.pick([0, 0, 500])).then(() => {
    isDone = true;
  });
  await rig.clock.run(1000, () => isDone || isOver());
}

async function liveOnce(rig, world, offer) {
  const { chance, pick, below } = rig.dice;
  let isOver = false;
  // Often early, which is during recovery.
  let callsLeft = below(pick([40, 400, 4000]));
  rig.disk.onCall = () => {
    if (callsLeft-- !== 0) return;
    isOver = true;
    rig.kill();
  };
  rig.disk.fails = () => chance(world.failureOdds);
  rig.boot(pick([1, 1, 2, 3])).catch((error) => {
    // A queue that cannot be read at all stops the start.
    if (error.code !== 'EIO') throw error;
    isOver = true;
  });
  await rig.clock.run(60_000, () => isOver || rig.isUp);
  for (let step = below(25); step > 0 && !isOver; step--) {
    if (chance(0.2)) world.mood = pick(world.moods);
    if (world.fills && chance(0.2)) rig.disk.capacity = chance(0.5) ? rig.disk.used() + below(3000) : Infinity;
    for (let count = below(4); count > 0 && !isOver; count--) offer();
    await rig.clock.run(below(pick([3, 10, 50, 2500])), () => isOver);
    if (world.reloads && !isOver && chance(0.3)) await reload(rig, () => isOver);
  }
  rig.disk.onCall = () => {};
  if (!isOver && chance(0.2)) await rig.stop();
  rig.kill();
  await rig.clock.run(0);
  if (chance(0.6)) rig.disk.cutPower();
}

/** Throws when a promise is broken. Returns counts of what happened. */
export async function simulate(seed) {
  const world = drawWorld(seed);
  const rig = new Rig({ out: world.exporter }, world.options);
  const { chance, below } = rig.dice;
  rig.answer = (attempt) => outcomeIn(world.mood, attempt, rig);

  const offers = [];
  const tenantOf = new Map();
  const offer = () => {
    const tenant = world.hasTenants ? `t${below(3)}` : undefined;
    const bodies = Array.from({ length: 1 + below(5) }, () => {
      const body = `${below(10)} ${tenantOf.size} ${'x'.repeat(below(world.longestBody))}${world.hasBadRecords && chance(0.03) ? 'bad' : ''}`;
      tenantOf.set(body, tenant);
      return body;
    });
    offers.push(rig.offer(bodies, { metadata: tenant && { tenant, authorization: 'secret' }, asGzip: chance(0.2) }));
  };
  const lives = 2 + below(4);
  for (let life = 0; life < lives; life++) await liveOnce(rig, world, offer);

  world.mood = 'well';
  Object.assign(rig.disk, { fails: () => false, capacity: Infinity });
  await rig.start(1 + below(2));
  // Bad records alone cannot be told from a bad backend, so good ones keep coming.
  for (let round = 0; round < 50 && !(await rig.clock.run(5000, () => rig.backlog === 0)); round++)
    for (let count = 0; count < 7; count++) offer();
  await rig.drained(1);
  await rig.clock.run(4000);
  await rig.drained(1);

  assert.equal(rig.freedWhileSending, 0, 'bytes were freed while a socket was writing them');
  const arrived = new Set(rig.bodies);
  const dead = new Set((await rig.deadLetters()).map(({ body }) => body));
  const acknowledged = offers.flatMap(({ bodies, answer }) => (answer === 'ok' ? bodies : []));
  for (const body of acknowledged) assert(arrived.has(body) || dead.has(body), `acknowledged and lost: ${body}`);
  for (const { bodies, metadata } of rig.attempts) {
    for (const body of bodies) assert(tenantOf.has(body), `invented: ${body}`);
    for (const body of bodies) assert.equal(metadata.tenant, tenantOf.get(body), 'a batch mixes tenants');
  }
  for (const body of dead)
    assert(body.endsWith('bad') || world.moods.includes('rejecting'), `a good record is a dead letter: ${body}`);
  for (const bytes of rig.disk.files().values()) assert(!bytes.includes('secret'), 'a credential is on disk');
  assert.equal(rig.metric('sluice_queue_bytes') + rig.metric('sluice_parked_bytes'), 0, 'the quota did not return');
  if (world.failureOdds === 0) {
    assert.equal(rig.disk.used(/(log|parked-\w+)\/.*\.seg$/), 0, 'disk space did not return');
    if (!world.fills)
      assert.equal(rig.logged(/damaged and lost/).length, 0, 'a loss was reported where there was none');
  }
  return {
    crashes: lives,
    acknowledged: acknowledged.length,
    refused: offers.filter(({ answer }) => answer?.code).length,
    duplicates: rig.bodies.length - arrived.size,
    deadLetters: dead.size,
    parkings: rig.logged(/is parked/).length,
    tornTails: rig.logged(/cut off/).length,
    diskErrors: rig.logged(/could not be (read|written|removed)/).length,
  };
}
