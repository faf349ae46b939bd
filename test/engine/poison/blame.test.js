import { expect, test } from 'vitest';
import { PoisonBlame } from '../../../dist/src/engine/poison/blame.js';
import { CurrentWork } from '../../../dist/src/engine/poison/current-work.js';
import { NO_FINGERPRINT } from '../../../dist/src/engine/poison/fingerprint.js';
import { QueueGuard } from '../../../dist/src/engine/poison/queue-guard.js';

const payload = Buffer.from('a request');
const queue = { backlog: { entries: 1 } };

/** Returns how many workers die before the request is refused. */
function deathsUntilRefused(isRunning) {
  const blame = new PoisonBlame();
  let deaths = 0;
  for (; deaths < 20 && !blame.isPoison(blame.fingerprint(payload)); deaths++) {
    const work = new CurrentWork();
    work.beginIncoming(0);
    if (!isRunning) work.end();
    blame.workerDied(work, new Map([[0, { bytes: payload.length, fingerprint: blame.fingerprint(payload) }]]));
  }
  return deaths;
}

test('an incoming request that was only the last to arrive needs more deaths than one that was running', () => {
  expect([deathsUntilRefused(true), deathsUntilRefused(false)]).toEqual([3, 7]);
});

test("a stored request is blamed alone: not another queue's copy of it, nor an unanswered incoming request", () => {
  const blame = new PoisonBlame();
  const dieIn = (key, entry) => {
    const work = new CurrentWork();
    const guard = new QueueGuard(queue, key, work, blame.findings);
    work.beginIncoming(0);
    work.end();
    guard.begin(guard.fingerprint(entry, Infinity));
    blame.workerDied(work, new Map([[0, { bytes: payload.length, fingerprint: NO_FINGERPRINT }]]));
  };
  const isPoisonIn = (key) => {
    const guard = new QueueGuard(queue, key, new CurrentWork(), blame.findings);
    return guard.isPoison(guard.fingerprint({ payload }, Infinity));
  };
  dieIn('other', { payload });
  dieIn('deadly', { payload });
  expect(isPoisonIn('deadly')).toBe(false);
  dieIn('deadly', { payload });
  expect([isPoisonIn('deadly'), isPoisonIn('other')]).toEqual([true, false]);
  expect(blame.fingerprint(payload)).toBe(NO_FINGERPRINT);
});
