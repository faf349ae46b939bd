import { expect, test } from 'vitest';
import { fingerprintOf } from '../../../dist/src/engine/poison/fingerprint.js';
import { hashText } from '../../../dist/src/otlp/keys.js';
import { DOWN, Rig, requestOf } from '../../sim/rig.js';
import { numbered } from '../../support/data.js';

const QUEUE_ID = 1 + (hashText('') >>> 2);
const POISON = 'poison'.padEnd(2000);

test.each([
  ['is read again and again in an outage', { max_age: '6h' }],
  ['is read after new data', { drain: 'newest_first' }],
  ['does not fit among the dead letters', { dead_letters: { max_bytes: '1KiB' } }],
])('a known poison request is not sent, and holds up nothing, when the backlog %s', async (_, queue) => {
  const config = { sending_queue: { storage: 'disk', num_consumers: 1, ...queue } };
  const rig = await new Rig({ out: config }, { windowBytes: 2000 }).start();
  rig.answer = () => DOWN;
  for (const body of [...numbered('before', 3), POISON, ...numbered('after', 3)]) await rig.send([body]);
  rig.kill();
  rig.attempts.length = 0;
  rig.findings = { watchedQueues: [QUEUE_ID], poison: [fingerprintOf(requestOf([POISON]), QUEUE_ID)] };
  await (await rig.start()).clock.run(60_000);
  for (const body of numbered('new', 5)) await rig.send([body]);
  rig.answer = () => undefined;
  await rig.drained();

  expect(rig.attempts.flatMap(({ bodies }) => bodies)).not.toContain(POISON);
  expect([rig.bodies.length, (await rig.deadLetters()).map(({ body }) => body)]).toEqual([11, [POISON]]);
});
