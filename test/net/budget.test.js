import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Ack } from '../../dist/src/engine/delivery/ack.js';
import { Admission } from '../../dist/src/engine/delivery/admission.js';
import { MemoryUse, newMemoryUse } from '../../dist/src/engine/memory-use.js';
import { Budget } from '../../dist/src/net/budget.js';
import { senderKey } from '../../dist/src/net/request/sender-key.js';
import { unavailable } from '../../dist/src/otlp/refusal.js';

const MIB = 2 ** 20;
const LIMIT = 32 * MIB;
const PATIENT = { onGranted() {} };

function budgetOf(receiverCount, shared) {
  const budget = Object.assign(new Budget(LIMIT, shared), { receiverCount });
  const claim = (receiver, key, bytes, owner = PATIENT, buffered = 0) =>
    budget.claim(budget.sender(budget.receiver(receiver), key), bytes, owner, buffered);
  const tick = (count) => Array.from({ length: count }, () => budget.tick());
  return { budget, claim, tick };
}

function manualClock() {
  const due = new Set();
  const after = (_, action) => due.add(action) && { cancel: () => due.delete(action) };
  return { now: () => 1e6, after, run: () => [...due].map((action) => due.delete(action) && action()) };
}

test('whatever senders do, the bounds hold, every claim is granted in the end, and all memory comes back', () => {
  const size = fc.oneof(fc.integer({ min: 1, max: MIB }), fc.integer({ min: 1, max: 20 * MIB }));
  const step = fc.oneof(fc.tuple(fc.nat(3), fc.nat(30), size), fc.nat(), fc.constant('tick'));
  const property = fc.property(fc.array(step, { maxLength: 400, size: 'max' }), (steps) => {
    const { budget, claim } = budgetOf(4);
    const claims = [];
    for (const each of steps) {
      if (each === 'tick') budget.tick();
      else if (Array.isArray(each)) claims.push(claim(String(each[0]), each[1], each[2], PATIENT, each[2] >> 3));
      else if (claims.length > 0) budget.release(claims[each % claims.length], true);
      if (budget.used > 2 * LIMIT + 20 * MIB || budget.buffered > 0.75 * LIMIT) return false;
    }
    const firstHeld = () => claims.find(({ state }) => state === 'held');
    for (let held = firstHeld(); held; held = firstHeld()) budget.release(held);
    return claims.every(({ state }) => state === 'over') && budget.used + budget.buffered === 0;
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('twenty thousand stuck tenants leave room to a proven tenant beside them, and to another receiver', () => {
  const { budget, claim, tick } = budgetOf(2);
  budget.release(claim('a', 0, 1000), true);
  for (let tenant = 1; tenant <= 20_000; tenant++) claim('a', tenant, 100_000);
  tick(60);
  expect([claim('a', 0, 100_000).state, claim('b', 0, MIB).state]).toEqual(['held', 'held']);
  expect(budget.used).toBeLessThanOrEqual(2 * LIMIT);
});

test('a new UDP socket gets room for a burst while another receiver holds the whole common part', () => {
  const { budget, claim } = budgetOf(2);
  for (let i = 0; i < 24; i++) claim('stuck', 1, MIB);
  const socket = Object.assign(budget.sender(budget.receiver('udp'), 0, true), { canWait: false });
  while (budget.hasRoom(socket, 1024)) budget.take(socket, 1024, PATIENT);
  expect(socket.used).toBe(3 * MIB);
});

test('waiting senders take turns, however much one of them has asked for', () => {
  const { budget, claim } = budgetOf(1);
  const order = [];
  const flood = Array.from({ length: 100 }, () => claim('a', 1, MIB, { onGranted: () => order.push('flood') }));
  for (let i = 0; i < 3; i++) claim('a', 2, MIB, { onGranted: () => order.push('quiet') });
  for (const each of flood.slice(0, 4)) budget.release(each);
  expect(order.toSorted()).toEqual(['flood', 'flood', 'quiet', 'quiet']);
});

test('the largest holder of overdue memory is asked for it first, and only while another waits', () => {
  const { claim, tick } = budgetOf(1);
  const asked = new Set();
  const owner = (name) => ({ ...PATIENT, onReclaim: (need) => Boolean(asked.add(`${name} ${need}`)) });
  for (let i = 0; i < 4; i++) claim('a', 1, MIB, owner('small'));
  for (let i = 0; i < 20; i++) claim('a', 2, MIB, owner('large'));
  tick(8);
  expect([...asked]).toEqual([]);
  for (let i = 0; i < 30; i++) claim('a', 3, MIB);
  tick(4);
  expect([...asked]).toEqual(['large high']);
});

test('a claim expires only when its sender has been granted nothing for seconds', () => {
  const { budget, claim, tick } = budgetOf(1);
  let expired = 0;
  const claims = Array.from({ length: 5 }, () => claim('a', 1, 19 * MIB, { ...PATIENT, onExpired: () => expired++ }));
  for (const each of claims.slice(0, 2)) {
    tick(12);
    budget.release(each);
  }
  expect(expired).toBe(0);
  tick(17);
  expect(expired).toBe(2);
});

test('the budgets of two threads do not both overdraw for a very large request', () => {
  const [memory, clock] = [newMemoryUse(2), manualClock()];
  const [first, second] = [0, 1].map((thread) => budgetOf(1, new MemoryUse(memory, thread, LIMIT, clock)));
  const claims = [first.claim('a', 1, 40 * MIB), second.claim('a', 1, 40 * MIB)];
  expect(claims.map(({ state }) => state)).toEqual(['held', 'waiting']);
  first.budget.release(claims[0]);
  clock.run();
  expect(claims[1].state).toBe('held');
});

test("a sender is known by its route and tenant, and not by headers that are each request's own", () => {
  const keyOf = (route, tenant, n) =>
    senderKey(route, { 'x-tenant': tenant, 'content-length': n, traceparent: n, 'x-request-id': n }, 0);
  expect(keyOf('logs', 'a', '1')).toBe(keyOf('logs', 'a', '2'));
  expect(new Set([keyOf('logs', 'a', '1'), keyOf('logs', 'b', '1'), keyOf('traces', 'a', '1')]).size).toBe(3);
});

test('thousands of streams at a full queue cost few tries a round, and do not delay one at another queue', () => {
  const clock = manualClock();
  const admission = new Admission(clock);
  const [dead, slow] = [0, 1].map(() => {
    const queue = { isFull: true, tries: 0, written: 0, unreserve() {}, write: () => queue.written++ };
    return Object.assign(queue, { reserve: () => (++queue.tries && queue.isFull ? unavailable('full') : undefined) });
  });
  for (const target of [...Array(5000).fill(dead), slow]) {
    const ack = new Ack(admission, () => {}, 'wait');
    ack.enter();
    ack.stage(target, {});
    ack.leave();
  }
  [dead.tries, slow.isFull] = [0, false];
  clock.run();
  expect([slow.written, dead.tries < 100]).toEqual([1, true]);
  dead.isFull = false;
  clock.run();
  expect(dead.written).toBe(5000);
});
