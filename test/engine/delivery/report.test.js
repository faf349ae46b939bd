import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { Logger } from '../../../dist/src/base/telemetry/log.js';
import { Metrics } from '../../../dist/src/base/telemetry/metrics.js';
import { Status } from '../../../dist/src/contract/status.js';
import { PartitionNames } from '../../../dist/src/engine/delivery/partition-name.js';
import { Report } from '../../../dist/src/engine/delivery/report.js';
import { StatusBoard } from '../../../dist/src/engine/main/status-board.js';

const digest = (value) => `sha256:${createHash('sha256').update(value).digest('hex').slice(0, 8)}`;
const UUID = '0b9c1c52-7d0e-4c0a-9d57-3f6a2e81b7c4';

describe('a name', () => {
  const names = new PartitionNames({ forwarded: ['x-forwarded'], configured: [] });

  test.each([
    ['authorization', 'hunter2'],
    ['x-api-key', 'hunter2'],
    ['apikey', 'hunter2'],
    ['x-sf-token', 'hunter2'],
    ['cookie', 'id=7'],
    ['auth:claims.token', 'hunter2'],
    ['x-forwarded', 'hunter2'],
    ['x-tenant', 'Bearer hunter2'],
    ['x-honeycomb-team', 'hcaik_01hq7w3v9k2m5x8r4t6y0b'],
    ['x-hec', UUID],
  ])('hides %s: %s', (key, value) => {
    expect(names.tenant({ [key]: value })).toBe(`${key}=${digest(value)}`);
    expect(names.reason(`no such key: ${value}.`, { [key]: value })).toBe(`no such key: ${digest(value)}.`);
  });

  test.each([
    ['x-team', 'payments-production-eu-west-1'],
    ['x-scope-orgid', UUID],
    ['auth:subject', 'ann'],
  ])('shows %s: %s', (key, value) => {
    expect(names.tenant({ [key]: value })).toBe(`${key}=${value}`);
  });

  test('is short, and has nothing that a terminal acts on', () => {
    const text = 'a\x1b[2J\n\x9b\u202e';
    for (const shown of [names.tenant({ t: text }), names.reason(text), names.backend(text)])
      expect(shown).toMatch(/^[ -~]+$/);
    const [a, b] = ['a', 'b'].map((end) => names.tenant({ t: `${'x-'.repeat(8000)}${end}` }));
    expect([a.length < 150, a === b]).toEqual([true, false]);
  });

  test.each([
    ['cannot reach https://ann:hun@ter2@host/v1/logs?db=1&api_key=hunter2', {}],
    ['Cannot POST /v1/logs?token=hunter2', {}],
    ['refused "Bearer hunter2-hunter2"', {}],
    ['bad token hunter2', { authorization: 'Splunk hunter2' }],
    ['cut short: hunter2-hunter2-hunt', { authorization: 'hunter2-hunter2-hunter2' }],
  ])('hides the credential in the reason %s', (reason, headers) => {
    expect(names.reason(reason, headers)).not.toMatch(/hun|ter2/);
  });

  test('leaves an ordinary reason and backend as they are', () => {
    const reason = 'HTTP 401: Basic authentication failed at http://host/v1?db=1; Splunk Enterprise said no';
    expect([names.reason(reason), names.backend('[::1]:4317')]).toEqual([reason, '[::1]:4317']);
    expect(names.backend('ann:hunter2@host:4317')).toBe(`${digest('ann:hunter2')}@host:4317`);
  });
});

/** Reports on two shards, and the board that merges them. The log's own sampling is off. */
function setUp() {
  const [board, metrics, lines] = [new StatusBoard(), new Metrics(), []];
  const world = { board, metrics, lines, now: 0, events: 0, merged: () => board.all.get('out') };
  const log = new Logger({ level: 'info', sampling: { enabled: false } }, (line) => lines.push(line));
  world.reports = [0, 1].map((thread) => {
    const status = new Status((event) => {
      world.events++;
      board.report(thread, 'out', event);
    });
    for (const state of ['starting', 'ok']) status.report(state);
    return new Report({ id: 'out', log, metrics, status, clock: { now: () => world.now } }, 'logs');
  });
  return world;
}

const partition = (tenant, reason) => ({
  key: tenant,
  destination: '',
  metadata: { t: tenant },
  failure: reason && { reason },
});

test('the status names the tenants of every shard until they recover, and failover sees only the reason', () => {
  const { reports, merged, board } = setUp();
  reports[0].failureChanged(partition('a', 'HTTP 503'), 100);
  expect([merged().error, reports[0].context.status.event.error]).toEqual(['tenant t=a: HTTP 503', 'HTTP 503']);
  reports[1].failureChanged(partition('a', 'HTTP 503'), 100);
  reports[1].parked(partition('slow'));
  expect(merged().stuck).toMatchObject({
    named: [{ tenant: 't=a' }, { tenant: 't=slow', isParked: true }],
    atLeast: 2,
  });

  for (const report of reports) report.failureChanged(partition('a'));
  expect(merged()).toMatchObject({ state: 'ok', stuck: { named: [{ reason: expect.stringMatching(/faster than/) }] } });
  expect(board.lastError('out').error).toBe('tenant t=a: HTTP 503');
  reports[1].unparked(partition('slow'));
  expect(merged().stuck).toBeUndefined();

  reports[0].failureChanged(partition('b', 'HTTP 503'), 100);
  reports[0].context.status.clearUnder('logs ');
  expect([merged().state, merged().stuck]).toEqual(['ok', undefined]);
});

test('20,000 failing tenants make few lines and status changes, and do not hide one that floods', () => {
  const world = setUp();
  const [report] = world.reports;
  const tenants = Array.from({ length: 20_000 }, (_, index) => partition(`t${index}`, `HTTP 429 for t${index}`));
  for (const tenant of [...tenants, ...tenants]) {
    report.failureChanged(tenant, 100);
    report.parked(tenant);
  }
  report.parked(partition('flood'));
  expect(world.lines.length).toBeLessThan(25);
  expect(world.lines.at(-1).fields.tenant).toBe('t=flood');
  expect(world.events).toBeLessThan(400);
  const { named, atLeast } = world.merged().stuck;
  expect([named.map(({ tenant }) => tenant).join(' '), atLeast]).toEqual(['t=t0 t=t1 t=t2 t=t3 t=t4 t=flood', 20_000]);

  for (const tenant of tenants.slice(0, -1)) report.failureChanged({ ...tenant, failure: undefined });
  expect(world.merged().error).toBe('tenant t=t19999: HTTP 429 for t19999');
});

test("one tenant's retries leave room in the log for the next tenant", () => {
  const { reports, lines } = setUp();
  for (const tenant of [...Array(100).fill('a'), 'b']) reports[0].failureChanged(partition(tenant, 'down'), 50);
  expect(lines.map(({ fields }) => fields.tenant)).toEqual(['t=a', 't=b']);
});

test('discards are all counted, and logged once in a while with what was left out', () => {
  const world = setUp();
  for (; world.now <= 10_000; world.now += 100) world.reports[0].discarded(2, 'max_age');
  expect(world.lines.map(({ fields }) => fields.items)).toEqual([2, 200]);
  expect(world.metrics.snapshot().filter(({ value }) => value > 0)).toMatchObject([
    { name: 'otelcol_exporter_send_failed_log_records', value: 202 },
    { name: 'sluice_queue_discarded_items', labels: { reason: 'max_age' }, value: 202 },
  ]);
});
