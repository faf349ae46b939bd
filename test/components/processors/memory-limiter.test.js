import { mkdirSync, writeFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Metrics } from '../../../dist/src/base/telemetry/metrics.js';
import { memoryLimiterProcessor } from '../../../dist/src/components/processors/memory-limiter/definition.js';
import {
  limitsOf,
  MemoryLimiter,
  MIB,
  usableMemory,
} from '../../../dist/src/components/processors/memory-limiter/limiter.js';
import { create } from '../../../dist/src/components/processors/memory-limiter/processor.js';
import { Ack } from '../../../dist/src/engine/delivery/ack.js';
import { Admission } from '../../../dist/src/engine/delivery/admission.js';
import { SimClock } from '../../sim/clock.js';
import { scratchFolder } from '../../support/gateway.js';

const { schema } = memoryLimiterProcessor;

test.each([
  [{ limit_mib: 500 }, 400, 500],
  [{ limit_mib: 500, spike_limit_mib: 50, limit_percentage: 10 }, 450, 500],
  [{ limit_percentage: 80, spike_limit_percentage: 25 }, 550, 800],
  [{ limit_percentage: 50 }, 400, 500],
  [{ limit_mib: 4000, spike_limit_mib: 1000 }, 750, 1000],
])('%o in a cgroup of 1000 MiB refuses from %i MiB', (keys, soft, hard) => {
  const limits = limitsOf(schema.parse(keys), 1000 * MIB);
  expect([Math.round(limits.soft / MIB), limits.hard / MIB]).toEqual([soft, hard]);
});

test.each([
  [{}, 'needs limit_mib or limit_percentage'],
  [{ limit_mib: 100, spike_limit_mib: 100 }, 'must be less than limit_mib'],
  [{ limit_percentage: 50, spike_limit_percentage: 60 }, 'must be less than limit_percentage'],
  [{ limit_mib: 100, min_gc_interval_when_hard_limited: '20s' }, 'must be at least min_gc'],
])('%o is refused', (keys, message) => expect(() => schema.parse(keys)).toThrow(message));

test.each([
  ['v2', '0::/pod/app', { 'pod/app/memory.max': 'max', 'pod/memory.max': 200 * MIB }, 200 * MIB],
  ['v1', '4:memory:/app', { 'memory/app/memory.limit_in_bytes': 300 * MIB }, 300 * MIB],
  ['v1 with no limit', '4:memory:/', { 'memory/memory.limit_in_bytes': '9223372036854771712' }, totalmem()],
])('the limit of a cgroup %s is found', (_name, membership, files, expected) => {
  const root = scratchFolder();
  for (const [name, text] of Object.entries({ ...files, '../../../proc/self/cgroup': membership })) {
    const path = join(root, 'sys/fs/cgroup', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `${text}\n`);
  }
  expect(usableMemory(root)).toBe(expected);
});

test('garbage alone refuses nothing, and collections that free too little grow rarer', () => {
  let [second, garbage, live] = [0, 500, 10];
  const collectedAt = [];
  const collect = () => {
    garbage = 0;
    collectedAt.push(second);
  };
  const memory = { resident: () => live + garbage, collect };
  const limiter = new MemoryLimiter(schema.parse({ limit_mib: 1 }), { soft: 80, hard: 100 }, memory);
  expect(limiter.isShort(0)).toBe(false);
  live = 90;
  for (second = 1; second <= 100; second++) expect(limiter.isShort(second * 1000)).toBe(true);
  expect(collectedAt).toEqual([0, 10, 20, 40, 70, 100]);
});

test('while memory is short a request is refused as retryable, and a stream waits', async () => {
  const rss = vi.spyOn(process.memoryUsage, 'rss').mockReturnValue(900 * MIB);
  const clock = new SimClock(Math.random);
  const status = { fault: vi.fn(), clear: vi.fn() };
  const context = { id: 'memory_limiter', signal: 'logs', thread: { index: 1 }, metrics: new Metrics(), clock, status };
  const processor = create(schema.parse({ limit_mib: 500 }), context, { consume() {} });
  processor.start();
  const answers = {};
  for (const pressure of ['refuse', 'wait', 'force']) {
    const ack = new Ack(
      new Admission(clock),
      (refusal) => Object.assign(answers, { [pressure]: refusal ?? 'ok' }),
      pressure,
    );
    ack.enter();
    processor.consume({ items: 1, ack });
    ack.leave();
  }
  await clock.run(1500);
  expect(answers).toEqual({ refuse: expect.objectContaining({ retryAfterMs: 1000 }), force: 'ok' });
  rss.mockReturnValue(100 * MIB);
  await clock.run(1500);
  expect([answers.wait, status.fault.mock.calls.length, status.clear.mock.calls.length]).toEqual(['ok', 1, 1]);
  rss.mockRestore();
});
