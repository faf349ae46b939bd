import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Logger, Sampler } from '../../dist/src/base/telemetry/log.js';
import { openLogOutput } from '../../dist/src/base/telemetry/log-output.js';
import { scratchFolder } from '../support/gateway.js';

const sampling = { enabled: true, tick: 1000, initial: 2, thereafter: 3 };

test('repeats are held back, and the next line says how many', () => {
  const sampler = new Sampler();
  const at = (now, message = 'a') => sampler.heldBackBefore(message, now, sampling);
  expect([0, 1, 2, 3, 4, 5].map((now) => at(now))).toEqual([0, 0, undefined, undefined, 2, undefined]);
  expect(at(6, 'b')).toBe(0);
  expect(at(1000)).toBe(1);
});

test('a change of level reaches the loggers of components, which name them on each line', () => {
  const lines = [];
  const root = new Logger({ level: 'warn', sampling }, (line) => lines.push(line));
  const child = root.child({ kind: 'exporter', id: 'otlp' });
  child.info('unseen');
  root.configure({ level: 'debug', sampling });
  child.debug('seen', { items: 1 });
  expect(lines).toMatchObject([{ message: 'seen', fields: { kind: 'exporter', id: 'otlp', items: 1 } }]);
});

test.each([
  ['console', '1970-01-01T00:00:00.000Z\twarn\tSending failed\t{"zone":"west","error":"a\\nb"}\n'],
  ['json', '{"level":"warn","ts":"1970-01-01T00:00:00.000Z","msg":"Sending failed","zone":"west","error":"a\\nb"}\n'],
])("%s keeps a peer's text on one line", (encoding, expected) => {
  const path = join(scratchFolder(), 'log');
  const output = openLogOutput({ encoding, output_paths: [path], initial_fields: { zone: 'west' } });
  output.write({ time: 0, level: 'warn', message: 'Sending failed', fields: { error: 'a\nb' } });
  output.close();
  expect(readFileSync(path, 'utf8')).toBe(expected);
});
