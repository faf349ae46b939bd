// `sluice queue verify`: checks every record of the selected logs.
import { crc32 } from 'node:zlib';
import { messageOf } from '../../base/errors.ts';
import type { LogEntry } from '../../engine/queue/format.ts';
import { type Hole, isHole } from '../../engine/queue/log-reader.ts';
import { minus } from '../../engine/queue/store.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { isPlain } from '../../otlp/payload.ts';
import { validate } from '../../otlp/validate.ts';
import { counted, Progress, print } from './output.ts';
import { type QueueFlags, rootsOf, selectLogs } from './select.ts';

function describeHole({ from, to, spans }: Hole): string {
  const lost = minus(to, from);
  const where = spans.map((span) => `bytes ${span.from} to ${span.to} of ${span.segment}`).join(', ');
  return `lost ${counted(lost.items, 'item')} in ${counted(lost.entries, 'request')}: ${where ? `damage at ${where}` : 'a segment is missing or cut short'}`;
}

/** Checks what a checksum cannot: that the payload is valid and agrees with its header. Returns the problem, if any. */
function problemOf({ signal, payload, items, before }: LogEntry): string | undefined {
  try {
    const bytes = plainOf(payload);
    if (!isPlain(payload) && (bytes.length !== payload.plainBytes || crc32(bytes) !== payload.crc32))
      throw new Error('it does not inflate to what was stored');
    const valid = validate(signal, bytes);
    if (valid.bytes !== bytes || valid.items !== items) throw new Error(`it does not hold ${items} valid items`);
    return undefined;
  } catch (error) {
    return `request ${before.entries} is not valid: ${messageOf(error)}`;
  }
}

export async function verify(flags: QueueFlags): Promise<boolean> {
  const logs = await selectLogs(await rootsOf(flags), flags);
  const progress = new Progress('verified', logs);
  let [good, problems] = [0, 0];
  for (const log of logs) {
    const report = (problem: string): Promise<void> => {
      problems++;
      return print(`${log.folder}: ${problem}`);
    };
    if (!log.found.saved && log.found.segments.length > 0)
      await report('the checkpoint is missing or damaged, so some data may be delivered twice');
    for await (const found of progress.walk(log)) {
      const problem = isHole(found) ? describeHole(found) : problemOf(found);
      if (problem) await report(problem);
      else good++;
    }
  }
  const verdict = problems === 0 ? 'no damage' : `${counted(problems, 'problem')}. The gateway steps over damage`;
  await print(`${counted(good, 'good request')} in ${counted(logs.length, 'log')}; ${verdict}.`);
  return problems === 0;
}
