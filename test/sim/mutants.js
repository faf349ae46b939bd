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
  parking: ['engine/delivery/chores.js', 'parking.park(partition);', ';', 'progress'],
  'consumer-pools': [
    'engine/delivery/consumers.js',
    'if (!this.#options.hasTenants)\n            return pools[0];',
    'return pools[0];',
    'progress',
  ],
  'reading-ahead': [
    'engine/delivery/queue-reader.js',
    'if (newest)',
    'if (newest) store.putBack(newest); if (false)',
    'progress',
  ],
  reserve: ['engine/delivery/room.js', 'ofReserve > 0', 'false', 'accepted'],
  'limit-on-reserve': ['engine/delivery/room.js', 'ofReserve > 0 &&', 'ofReserve >= 0 ||', 'queue-limit'],
  'whole-queue-for-one': [
    'contract/delivery-keys.js',
    'max_bytes ?? Infinity',
    'max_bytes ?? maxBytes / 4',
    'capacity',
  ],
  'parked-in-gauges': ['engine/queue/queue.js', 'plus(this.main.backlog, parked)', 'this.main.backlog', 'gauges'],
  'full-search': ['engine/delivery/search.js', 'origin.entry.items / ITEMS_FOR_A_HALVING', '0', 'good-records'],
  sampling: [
    'engine/delivery/search.js',
    'batch.parts.length > 1 || isMixed(part, destination)',
    'true',
    'bad-request-calls',
  ],
  'retry-whole': [
    'engine/delivery/outcomes.js',
    "if (outcome.kind === 'retry')\n        retryBatch(",
    "if (outcome.kind === 'retry' && batch.parts[0].items === 1)\n        retryBatch(",
    'no-halving',
  ],
  'age-check': [
    'engine/delivery/dispatcher.js',
    'this.settings = settings;',
    'this.settings = { ...settings, queue: { ...settings.queue, maxAge: 0 } };',
    'max-age',
  ],
  'count-of-discards': ['engine/delivery/settler.js', 'this.#owner.report.discarded(part.items, reason);', '', 'lost'],
  'tenant-of-parked': [
    'engine/delivery/parking.js',
    "destination === '' ? tenant :",
    "destination === '' ? {} :",
    'invented',
  ],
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
