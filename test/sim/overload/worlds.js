// Draws the world of one overload seed: its pipelines, its senders, and what is wrong with which backend or tenant.
// Times are milliseconds from the start of the run.
//
// Every world has two pipelines, each with its own receivers and exporter. The scenario happens to `main`. The backend
// of `other` is always healthy. A sender has:
//
//   tenants, backends   Each request is for the next tenant. Each record is for one of these backends of the router.
//   from, until, count  It spreads `count` requests over that time.
//   burst               It sends this many requests each time instead of one.
//   records             The number of records in a request.
//   badIn(dice)         The positions of a request's bad records.
//   withinMs            Set if its partitions are healthy: its good records must arrive within this time.
//   acceptedFrom        From this time on, none of its requests may be refused.
//   keptFrom            What it sends from this time on may not be dropped, even if the config asks for drops.
import { dice } from '../clock.js';
import { PROGRESS_MS, SLOW_ROUND_MS } from './checks.js';

const TROUBLE_FROM = 2000;
const MAX_INTERVAL_MS = 2000;
/** A failing partition may be in its longest back-off, with jitter, when its backend returns. */
const RECOVERY_MS = 1.5 * MAX_INTERVAL_MS + PROGRESS_MS;
const RECORDS = 3;
/** About what protobuf adds to the body of each record, with its part of the resource. */
const RECORD_OVERHEAD_BYTES = 20;
const QUICK_FAULTS = ['dead', 'throttles', 'throttles for 20 s', 'exhausted', 'flaky', 'unauthorised', 'rejects all'];
const SLOW_FAULTS = ['slow', 'hangs'];

const tenantNames = (count) => Array.from({ length: count }, (_, index) => `t${index}`);

/** The settings that all scenarios draw alike. The queue is sized for `requests` requests of `records` records. */
function drawBasics({ chance, pick }, { requests, records = RECORDS, bodyBytes = 300, tenants, hasRouter }) {
  const sizer = pick(hasRouter ? ['bytes', 'items'] : ['bytes', 'bytes', 'items', 'requests']);
  const requestBytes = records * (bodyBytes + RECORD_OVERHEAD_BYTES);
  const batch = { sizer: 'items', min_size: 2 * records, max_size: pick([0, 3 * records]), flush_timeout: '200ms' };
  return {
    shards: pick([1, 1, 2]),
    backends: hasRouter ? ['a', 'b', 'c'] : undefined,
    tenants,
    bodyBytes,
    // As in production, a full queue is several windows long.
    windowBytes: Math.round((requests * requestBytes) / pick([4, 8])),
    queue: {
      storage: chance(0.7) ? 'disk' : undefined,
      sizer,
      queue_size: requests * { requests: 1, items: records, bytes: requestBytes }[sizer],
      max_bytes: sizer === 'bytes' ? undefined : `${Math.ceil((1.25 * requests * requestBytes) / 1024)}KiB`,
      num_consumers: pick([1, 4, 10, 10]),
      batch: chance(0.4) ? batch : undefined,
    },
    /** By ID, with the kind of input that each takes. See ingress.js. */
    receivers: { main: 'requests', other: 'requests' },
    budgetBytes: 64 * requestBytes,
    troubleFrom: TROUBLE_FROM,
    /** By tenant, by backend, or under '*' for the whole exporter. See backend.js. */
    faults: {},
    senders: [],
  };
}

function addSender(world, name, sender) {
  const { tenants, until } = world;
  const backends = world.backends?.map((_, index) => index) ?? [0];
  const usual = { name, receiver: 'main', exporter: 'main', tenants, backends, from: 0, until, records: RECORDS };
  const promised = sender.withinMs ? { acceptedFrom: 0, keptFrom: 0 } : {};
  world.senders.push({ ...usual, ...promised, ...sender });
}

function drawDeadLetterLimit(world, { chance }) {
  world.deadLettersFill = world.queue.storage !== undefined && chance(0.35);
  if (world.deadLettersFill) world.queue.dead_letters = { max_bytes: '1KiB' };
}

/** Some tenants, or one backend of a router, are in trouble for 30 s. Their data may overflow the queue. */
function neighbours(random) {
  const { chance, pick } = random;
  const hasRouter = chance(0.25);
  const tenants = tenantNames(hasRouter ? pick([1, 1, 3]) : pick([2, 2, 3, 8, 8, 40, 40, 100, 100, 300]));
  // The reserve must have room for a request of each tenant, since a tenant with no data is not known to be stuck.
  const requests = Math.max(300, 6 * tenants.length);
  const world = { ...drawBasics(random, { requests, tenants, hasRouter }), troubleUntil: 32_000, until: 34_000 };
  drawDeadLetterLimit(world, random);
  if (chance(0.15)) world.queue.drain = 'newest_first';
  if (chance(0.15)) world.queue.when_full = 'drop_oldest';
  if (chance(0.15)) world.queue.max_age = '20s';

  const consumers = Math.ceil(world.queue.num_consumers / world.shards);
  const sickCount = pick([1, Math.ceil(tenants.length / 2), tenants.length - 1, tenants.length - 1]);
  const sick = hasRouter ? ['a'] : tenants.slice(0, sickCount);
  const all = [...QUICK_FAULTS, ...SLOW_FAULTS, 'busy'];
  const kinds = chance(0.3) ? all : [pick([...all, ...SLOW_FAULTS, 'busy'])];
  let slow = 0;
  for (const name of sick) {
    const fault = pick(kinds);
    const isSlow = !QUICK_FAULTS.includes(fault);
    world.faults[name] = isSlow && slow >= 3 * consumers ? pick(QUICK_FAULTS) : fault;
    if (isSlow && world.faults[name] === fault) slow++;
  }

  const withinMs = PROGRESS_MS + Math.floor(slow / consumers) * SLOW_ROUND_MS;
  const count = Math.round(requests * pick([0.6, 1.5, 2]));
  if (hasRouter) {
    addSender(world, 'healthy', { backends: [1, 2], count: 120, withinMs });
    // A request with records for the sick backend may be refused whole, but its other records must not wait.
    addSender(world, 'mixed', { count: 2 * count, withinMs, acceptedFrom: undefined, keptFrom: undefined });
  } else {
    addSender(world, 'healthy', { tenants: tenants.slice(sickCount), count: 150, withinMs });
    addSender(world, 'sick', { tenants: sick, count });
    if (chance(0.3)) addSender(world, 'flood', { tenants: [sick[0]], from: 8000, until: 10_000, count: requests });
  }
  return world;
}

/** The whole backend is down for 20 s while `fill` times the queue's size is offered. Then fresh data follows. */
function outage(random, fill) {
  const { chance, pick } = random;
  const requests = 500;
  const basics = drawBasics(random, { requests, tenants: tenantNames(pick([1, 1, 2, 5])), hasRouter: chance(0.15) });
  const world = { ...basics, faults: { '*': 'dead' }, troubleUntil: 22_000, until: 42_000 };
  addSender(world, 'backlog', { from: TROUBLE_FROM, until: world.troubleUntil, count: Math.round(fill * requests) });
  addSender(world, 'fresh', { from: world.troubleUntil, count: 60, withinMs: RECOVERY_MS });
  const [backlog, fresh] = world.senders;
  if (fill > 1) fresh.acceptedFrom = world.troubleUntil + RECOVERY_MS;
  return { world, backlog, fresh };
}

/** The backend takes about 20 calls a second, so fresh data is late if it waits for the backlog. */
const limitCalls = (world) => Object.assign(world, { callMs: 50 * world.queue.num_consumers });

/** After an outage, the backend refuses the backlog as too old. */
function oldBacklog(random) {
  const overflows = random.chance(0.25);
  const { world, fresh } = outage(random, overflows ? 1.2 : 0.8);
  drawDeadLetterLimit(world, random);
  // What comes while its tenant's last calls of the outage are still failing may be parked with the backlog.
  if (world.tenants.length > 1 || world.backends) fresh.from += 1000;
  world.refusesOlderThan = world.troubleUntil;
  return limitCalls(world);
}

function newestFirst(random) {
  const { world } = outage(random, random.pick([0.8, 0.8, 1.2]));
  world.queue.drain = 'newest_first';
  return limitCalls(world);
}

/** During an outage, `when_full: drop_oldest`, `max_age` or both drop the start of the backlog, and only that. */
function drops(random) {
  const { chance, pick } = random;
  const { world, backlog, fresh } = outage(random, 1.6);
  const [dropsOldest, expires] = pick([
    [true, false],
    [false, true],
    [true, true],
  ]);
  if (chance(0.2)) world.queue.drain = 'newest_first';
  if (expires) world.queue.max_age = '12s';
  if (dropsOldest) {
    world.queue.when_full = 'drop_oldest';
    backlog.acceptedFrom = fresh.acceptedFrom = 0;
  }
  // The last 6 s of the backlog are half a queue, and are younger than max_age when sending resumes.
  backlog.keptFrom = world.troubleUntil - 6000;
  return world;
}

/** The positions of up to 2% of a request's records: scattered, evenly spaced, or in one run. */
const fewBadOf = (records) => (random) => {
  const count = Math.max(1, Math.floor(records * random.pick([0.002, 0.01, 0.02, 0.02])));
  const start = random.pick([0, records - count, random.below(records - count)]);
  const positionOf = random.pick([
    () => random.below(records),
    (index) => Math.floor((index * records) / count),
    (index) => start + index,
  ]);
  return Array.from({ length: count }, (_, index) => positionOf(index));
};

/** Some requests have a few records that the backend rejects, and some have no others. */
function badRecords(random) {
  const { chance, pick } = random;
  const records = pick([50, 200, 200, 1000, 1000, 4096]);
  const tenants = tenantNames(pick([1, 1, 3]));
  const basics = drawBasics(random, { requests: 200, records, bodyBytes: 10, tenants, hasRouter: chance(0.15) });
  const world = { ...basics, troubleUntil: 12_000, until: 14_000 };
  drawDeadLetterLimit(world, random);
  // Failures that are the backend's fault come between the rejections, so nothing is promised about time.
  if (chance(0.25)) world.faults['*'] = pick(['flaky', 'throttles', 'exhausted']);
  const withinMs = world.faults['*'] ? undefined : PROGRESS_MS;
  const count = Math.min(12, Math.ceil(3000 / records));
  addSender(world, 'few bad', { until: 10_000, count, records, badIn: fewBadOf(records), withinMs });
  if (chance(0.7)) addSender(world, 'good', { count: 40, withinMs });
  if (chance(0.6)) {
    const badIn = () => Array.from({ length: records }, (_, index) => index);
    // What a full dead-letter store cannot take is tried again for as long as the run lasts.
    const hasCallLimit = withinMs !== undefined && !world.deadLettersFill;
    addSender(world, 'all bad', { from: 3000, until: 6000, count: pick([1, 1, 3]), records, badIn, hasCallLimit });
  }
  return world;
}

/** The whole backend fails, and more is offered than the queue holds, spread over the tenants in some way. */
function capacity(random) {
  const { chance, pick } = random;
  const tenants = tenantNames(pick([1, 2, 2, 5, 50]));
  const basics = drawBasics(random, { requests: 300, tenants, hasRouter: chance(0.2) });
  const world = { ...basics, troubleUntil: 18_000, until: 18_000 };
  world.faults['*'] = pick(['dead', 'dead', 'hangs', 'throttles', 'throttles for 20 s', 'exhausted', 'unauthorised']);
  addSender(world, 'before', { until: 1000, count: tenants.length });
  const spread = pick([tenants, tenants.slice(-1), [...tenants, ...tenants.map(() => tenants[0])]]);
  addSender(world, 'during', { tenants: spread, from: TROUBLE_FROM, count: 480 });
  return world;
}

/** The queue is full and its senders wait for it, until they could hold all of the ingress budget. */
function blocked(random) {
  const { chance, pick } = random;
  const basics = drawBasics(random, { requests: 30, tenants: ['t0'] });
  const world = { ...basics, faults: { '*': pick(['dead', 'hangs']) }, troubleUntil: 12_000, until: 12_000 };
  world.queue.block_on_overflow = true;
  world.budgetBytes /= 2;
  const kinds = ['requests', 'requests', 'streams', 'datagrams'];
  world.receivers = { main: pick(kinds), other: pick(kinds), ...(chance(0.5) && { second: pick(kinds) }) };
  for (const receiver of Object.keys(world.receivers).filter((id) => id !== 'other')) {
    // The exporter does not tell these tenants apart. For the budget, each is a sender.
    const tenants = tenantNames(pick([1, 4, 24]));
    const records = world.queue.sizer === 'requests' ? RECORDS : pick([RECORDS, RECORDS, 8 * RECORDS]);
    addSender(world, `stuck at ${receiver}`, {
      receiver,
      tenants,
      records,
      from: 1000,
      until: 8000,
      count: Math.round(450 / records),
    });
  }
  // The other pipeline stays within its share. It may send its first data when the budget is used up already.
  world.other = {
    tenants: tenantNames(pick([1, 4])),
    records: 1,
    burst: pick([1, 2]),
    from: pick([0, 6000]),
    count: 40,
  };
  return world;
}

const SCENARIOS = {
  neighbours,
  'old-backlog': oldBacklog,
  'bad-records': badRecords,
  capacity,
  'newest-first': newestFirst,
  drops,
  blocked,
};
export const SCENARIO_NAMES = Object.keys(SCENARIOS);
/** Seeds take the scenarios in turn. Those with the most variety come more than once. */
const TURNS = [...SCENARIO_NAMES, 'neighbours', 'bad-records', 'neighbours', 'old-backlog', 'blocked'];

export const scenarioOf = (seed) => TURNS[seed % TURNS.length];

export function drawWorld(seed) {
  const random = dice(~seed);
  const world = SCENARIOS[scenarioOf(seed)](random);
  const other = { receiver: 'other', exporter: 'other', tenants: ['t0'], count: 20, withinMs: PROGRESS_MS };
  addSender(world, 'other pipeline', { ...other, ...world.other });
  const retry_on_failure = { initial_interval: '500ms', max_interval: `${MAX_INTERVAL_MS}ms`, max_elapsed_time: '0s' };
  world.exporters = {
    main: { sending_queue: world.queue, retry_on_failure, metadataKeys: world.tenants.length > 1 ? ['tenant'] : [] },
    other: { sending_queue: { storage: world.queue.storage }, retry_on_failure },
  };
  return world;
}
