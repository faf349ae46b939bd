// Has the addon write many regular syslog messages in one call. SyslogFormat's `write` is the fallback, and also takes
// every message that the addon does not.
import type { Addon } from '../../base/addon/addon.ts';
import type { RunWriter } from '../framing/batcher.ts';

const ROW_BYTES = 256;
const MAX_FRAME_BYTES = 64 * 1024;
/** The fields of SyslogRun in native-bindings/syslog.h. */
const [AT, END, OUT_AT, OUT_END, ITEMS, MAX_ITEMS, MAX_BYTES, NOW_SECONDS] = Array(8).keys();

/** `byPriority` has the fields of a record that come from each PRI. */
export function bulkWriter(addon: Addon, byPriority: readonly Buffer[], isUtc: boolean): RunWriter {
  const rows = Buffer.concat(byPriority.map((fields) => Buffer.concat([Buffer.of(fields.length), fields], ROW_BYTES)));
  const numbers = new Uint32Array(8);
  return (writer, run) => {
    numbers[AT] = run.at;
    numbers[END] = run.end;
    numbers[OUT_AT] = writer.at;
    numbers[OUT_END] = writer.bytes.length;
    numbers[ITEMS] = 0;
    numbers[MAX_ITEMS] = run.maxItems;
    numbers[MAX_BYTES] = Math.min(run.maxBytes, MAX_FRAME_BYTES);
    numbers[NOW_SECONDS] = isUtc ? run.nowSeconds : 0;
    addon.writeSyslog(run.bytes, writer.bytes, rows, run.tail, numbers);
    writer.at = numbers[OUT_AT];
    return { at: numbers[AT], items: numbers[ITEMS] };
  };
}
