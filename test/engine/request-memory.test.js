import { expect, test } from 'vitest';
import { withAck } from '../../dist/src/engine/delivery/ack.js';

const MIB = 2 ** 20;
const admitter = { maxRequestBytes: 2 * MIB, admit: (ack) => ack.release() };
const run = (send) => withAck(admitter, { settled() {} }, send);

test('a request that charges more than its limit is refused for good, and told the setting', () => {
  const { refusal, roomBytes } = run((ack) => {
    ack.charge(MIB);
    ack.charge(MIB + 1);
  });
  expect(refusal).toMatchObject({ httpStatus: 413, message: expect.stringContaining('max_request_memory_mib') });
  expect([refusal.retryAfterMs, roomBytes]).toEqual([undefined, MIB]);
});

test('an owned buffer is charged once at its allocated size, and the received body not at all', () => {
  const [body, made] = [Buffer.alloc(4 * MIB), Buffer.alloc(MIB)];
  const { refusal, roomBytes } = run((ack) => {
    ack.received = body.buffer;
    ack.own(body);
    ack.own(made.subarray(0, 10));
    ack.own(made.subarray(10, 20));
  });
  expect([refusal, roomBytes]).toEqual([undefined, MIB]);
});
