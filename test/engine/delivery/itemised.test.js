import { expect, test } from 'vitest';
import { DOWN, Rig } from '../../sim/rig.js';
import { numbered } from '../../support/data.js';

const OK = { kind: 'delivered' };
const rejected = (reason, blame = 'data') => ({ kind: 'rejected', reason, blame });

/** `judge` gives each item's outcome. `rig.stored` is what the backend took. */
async function start(judge, { queue = { storage: 'disk', batch: {} }, limit, seed } = {}) {
  const rig = await new Rig({ out: { sending_queue: queue } }, { seed, segmentBytes: 65_536 }).start();
  rig.stored = [];
  rig.answer = ({ bodies }) => {
    const items = bodies.slice(0, limit).map((body) => judge(body, rig));
    rig.stored.push(...bodies.filter((_, index) => items[index] === OK));
    return { kind: 'itemised', items };
  };
  return rig;
}

test.each([1, 2, 3])('each item is delivered once or is a dead letter with its own reason (seed %i)', async (seed) => {
  const isBad = (body) => body.endsWith('7');
  const judge = (body, rig) => (rig.dice.chance(0.3) ? DOWN : isBad(body) ? rejected(`no ${body}`) : OK);
  const rig = await start(judge, { seed, limit: 90 });
  const bodies = numbered('line', 600);
  for (let at = 0; at < 600; at += 40) rig.offer(bodies.slice(at, at + 40), { asGzip: at % 80 === 0 });
  await rig.clock.run(1000);
  await rig.send(['last']);
  await rig.clock.run(600_000);
  await rig.send(['after']);
  await rig.drained();
  expect(rig.stored.toSorted()).toEqual([...bodies.filter((body) => !isBad(body)), 'last', 'after'].sort());
  const letters = await rig.deadLetters();
  expect(letters.map(({ body, reason }) => `${body}: ${reason}`).sort()).toEqual(
    bodies
      .filter(isBad)
      .map((body) => `${body}: no ${body}`)
      .sort(),
  );
  expect(rig.metric('otelcol_exporter_sent_log_records')).toBe(542);
  expect(rig.metric('otelcol_exporter_send_failed_log_records')).toBe(60);
});

test('a lone request that is rejected throughout is not searched, and keeps its reasons', async () => {
  const rig = await start((body) => rejected(`no ${body}`));
  await rig.send(['a', 'b']);
  await rig.drained();
  expect(rig.attempts).toHaveLength(1);
  expect(await rig.deadLetters()).toEqual([
    { body: 'a', reason: 'no a' },
    { body: 'b', reason: 'no b' },
  ]);
});

test.each(['data', 'request'])('a backend that rejects every item and blames the %s loses none', async (blame) => {
  let isBroken = true;
  const rig = await start(() => (isBroken ? rejected('no', blame) : OK), { queue: { storage: 'disk' } });
  const bodies = numbered('line', 60);
  for (let at = 0; at < 60; at += 3) rig.offer(bodies.slice(at, at + 3));
  await rig.clock.run(120_000);
  expect(rig.statuses.out.error).toMatch(/rejects everything/);
  isBroken = false;
  await rig.drained();
  expect(rig.stored.toSorted()).toEqual(bodies.toSorted());
  expect(await rig.deadLetters()).toEqual([]);
});

test('past a thousand different reasons, the rest share one', async () => {
  const rig = await start((body) => (body === 'good' ? OK : rejected(`no ${body}`)));
  await rig.send(['good', ...numbered('bad', 1200)]);
  await rig.drained();
  const letters = await rig.deadLetters();
  expect(letters).toHaveLength(1200);
  expect(new Set(letters.map(({ reason }) => reason)).size).toBe(1000);
});

test('a sender that waits hears of its own rejected item only', async () => {
  const queue = { wait_for_result: true, batch: {} };
  const rig = await start((body) => (body === 'bad' ? rejected('no') : OK), { queue });
  const [good, bad] = [rig.offer(['a', 'b']), rig.offer(['c', 'bad'])];
  await rig.clock.run(5000);
  expect([good.answer, bad.answer.message]).toEqual(['ok', 'exporter out: no']);
  expect(rig.stored).toEqual(['a', 'b', 'c']);
});

test('a limit on retries counts for an item through every split', async () => {
  const rig = new Rig({ out: { sending_queue: { storage: 'disk' } } });
  rig.settings[0][1].retry.maxRetries = 2;
  rig.answer = ({ bodies }) => ({
    kind: 'itemised',
    items: bodies.map((_, i) => (i < bodies.length - 1 && i === 0 ? OK : DOWN)),
  });
  await rig.start();
  await rig.send(['a', 'b', 'c']);
  await rig.drained();
  expect(rig.attempts.map(({ bodies }) => bodies.join(''))).toEqual(['abc', 'bc', 'c']);
  expect(await rig.deadLetters()).toEqual([{ body: 'c', reason: 'retries ended: down' }]);
});
