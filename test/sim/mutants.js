// Faults put into the real code as it loads, to show that the simulation would notice them. Also Node's loader hook.

/**
 * By name: the file under dist/src, what to find in it, and what to put there instead. A fourth element names the check
 * of the overload simulation that must fail (overload/checks.js). Without one, the crash simulation must fail.
 */
export const MUTANTS = {
  fdatasync: ['engine/queue/log-writer.js', 'await file.sync();', ''],
  'folder-sync': ['engine/queue/log-writer.js', 'await this.#fs.syncFolder(this.#folder);', ';'],
  'parent-folder-sync': ['engine/queue/log-folder.js', 'await fs.syncFolder(dirname(path));', ''],
  'recovery-sync': ['engine/queue/recovery.js', 'await file.sync();', ''],
  'checkpoint-sync': ['engine/queue/log-upkeep.js', 'files.saveDurably(progress)', 'files.save(progress)'],
  'sync-error-check': ['engine/queue/log-writer.js', 'await file.sync();', 'await file.sync().catch(() => {});'],
  checksum: [
    'engine/queue/format.js',
    'record.readUInt32LE(8) !== crc32c(record.subarray(RECORD_HEADER_BYTES), 0)',
    'false',
  ],
  'parking-error-check': ['engine/delivery/parking.js', 'if (error)', 'if (false)'],
  'dead-letter-error-check': ['engine/delivery/dead-letters.js', '(error ? kept : stored)', 'stored'],
  'hold-on-cached-bytes': ['engine/queue/disk-log.js', 'retainBuffer(group[i].entry.payload);', ''],
  'hold-on-sent-bytes': ['contract/export-request.js', 'pin(payload);', ';'],
  'limit-on-borrowing': ['net/budget.js', 'const COMMON = 3 / 4;', 'const COMMON = Infinity;', 'budget'],
  'limit-on-waiting-bytes': ['net/budget.js', 'const BUFFERED = 1 / 2;', 'const BUFFERED = 1000;', 'budget'],
  'receiver-share': ['net/budget.js', "return 'share';", 'return undefined;', 'share'],
  'budget-release': ['net/budget.js', 'this.#add(claim, -claim.bytes);', '', 'drained'],
};

let mutant;

export function initialize(name) {
  mutant = MUTANTS[name];
}

export async function load(url, context, nextLoad) {
  const loaded = await nextLoad(url, context);
  const [file, original, replacement] = mutant;
  if (!url.endsWith(`/dist/src/${file}`)) return loaded;
  const parts = String(loaded.source).split(original);
  if (parts.length !== 2) throw new Error(`${file} must have "${original}" exactly once; update test/sim/mutants.js`);
  return { ...loaded, source: parts.join(replacement) };
}
