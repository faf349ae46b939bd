// What a component is given, for tests that need no gateway.

import { Logger } from '../../dist/src/base/telemetry/log.js';
import { Metrics } from '../../dist/src/base/telemetry/metrics.js';
import { withAck } from '../../dist/src/engine/delivery/ack.js';

function manualClock() {
  const timers = new Set();
  let now = Date.UTC(2026, 0, 2, 3, 4, 5);
  let draws = 0;
  return {
    now: () => now,
    random: () => (draws++ % 100) / 100,
    after(delayMs, action) {
      const timer = { at: now + delayMs, action, cancel: () => timers.delete(timer) };
      timers.add(timer);
      return timer;
    },
    advance(ms) {
      now += ms;
      for (const timer of timers) if (timer.at <= now && timer.cancel()) timer.action();
    },
  };
}

/** `lines` is its log, and `clock.advance` fires its timers. */
export function fakeContext(signal = 'logs') {
  const lines = [];
  const metrics = new Metrics();
  return {
    id: 'test',
    signal,
    thread: { role: 'shard', index: 0, count: 1 },
    lines,
    metrics,
    log: new Logger({ level: 'info', sampling: { enabled: false } }, (line) => lines.push(line)),
    clock: manualClock(),
    withAck: (options, send) => withAck({ admit: (ack) => ack.release() }, options, send),
    total: (name) => metrics.snapshot().reduce((sum, sample) => sum + (sample.name === name ? sample.value : 0), 0),
  };
}
