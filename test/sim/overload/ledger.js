// Notes what the senders offered and were told, and what the backends got, and holds that against the checks. It sees
// the gateway only from outside: answers, calls, metrics and the dead letters on disk.
import { faultOf } from './backend.js';
import { LEAST_FILL, MAX_AGE_SLACK_MS, MAX_CALLS_FOR_BAD_REQUEST, RESERVE } from './checks.js';

const ID_DIGITS = 6;

export const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
export const nameOf = ({ sender, tenant, at }) =>
  `a request of "${sender.name}" for ${tenant}, offered at ${seconds(at)}`;
const partitionOf = ({ exporter, metadata, destination }) => `${exporter} ${metadata.tenant} ${destination}`;

export class Ledger {
  records = [];
  requests = [];
  unanswered = 0;
  /** Set once the time for progress is over, and the run only waits for the queues to empty. */
  isJudged = false;
  /** The largest figures of the run, to compare with their bounds. */
  most = { mostDelayMs: 0, mostCallsForBadRequest: 0, mostFillPercent: 0 };
  #world;
  #rig;
  #findings;
  #startedAt;
  #settings;
  /** The size, in the unit of the sizer, of the requests to `main` that are not refused and have not wholly arrived. */
  #heldAtMost = 0;
  /** The records to `main` that were acknowledged and have not arrived. */
  #undelivered = 0;
  #partitionsWithRejections = new Set();
  #hasFlowedInTrouble = false;

  constructor(world, rig, findings) {
    this.#world = world;
    this.#rig = rig;
    this.#findings = findings;
    this.#startedAt = rig.clock.now();
    this.#settings = new Map(rig.settings).get('main');
  }

  get now() {
    return this.#rig.clock.now() - this.#startedAt;
  }

  /** The items that the metrics count as dead letters or as dropped. */
  get givenUp() {
    return this.#rig.metric('otelcol_exporter_send_failed_log_records', 'main');
  }

  /** The least that the queue of `main` can hold now, in the unit of its sizer. */
  get heldAtLeast() {
    return this.#leastSizeOf(this.#undelivered - this.givenUp);
  }

  /** Makes the sender's next request. The rig's router reads a record's backend from the first character of its body. */
  newRequest(sender, tenant) {
    const { dice } = this.#rig;
    const request = { sender, tenant, at: this.now, answer: undefined, calls: 0, left: sender.records, size: 0 };
    const bad = new Set(sender.badIn?.(dice));
    request.records = Array.from({ length: sender.records }, (_, index) => {
      const backend = dice.pick(sender.backends);
      const body = `${backend}${String(this.records.length).padStart(ID_DIGITS, '0')}`;
      const record = { request, backend, body: body.padEnd(this.#world.bodyBytes, 'x'), isBad: bad.has(index) };
      this.records.push(record);
      return record;
    });
    this.requests.push(request);
    this.unanswered++;
    return request;
  }

  /** The request has passed the ingress and goes to its queue. */
  offered(request, bytes) {
    if (request.sender.exporter !== 'main') return;
    request.size = { requests: 1, items: request.records.length, bytes }[this.#settings.queue.sizer];
    this.#heldAtMost += request.size;
  }

  answered(request, answer) {
    const { sender, size, at } = request;
    const limit = this.#settings.queue.size;
    request.answer = answer;
    this.unanswered--;
    if (answer !== 'ok') {
      if (at >= sender.acceptedFrom) this.#findings.fail('accepted', `${nameOf(request)}: ${answer.message}`);
      if (size > 0 && this.#heldAtMost < LEAST_FILL * limit)
        this.#findings.fail('capacity', `${nameOf(request)}, was refused at ${this.#heldAtMost - size} of ${limit}`);
      this.#heldAtMost -= size;
    } else if (sender.exporter === 'main') {
      this.#undelivered += request.records.length;
      // Reading the metrics is slow, so it is done only when the queue may be over a limit.
      if (this.#leastSizeOf(this.#undelivered) > limit) this.#checkLimits();
    }
  }

  /** A backend is called. Returns the records of the call. */
  called(attempt) {
    const records = attempt.bodies.flatMap((body) => {
      const record = this.#recordOf(body);
      if (record?.body === body) return record;
      this.#findings.fail('invented', `nobody sent ${body.slice(0, 20)}`);
      return [];
    });
    const counts = new Map();
    for (const { request } of records) counts.set(request, (counts.get(request) ?? 0) + 1);
    for (const [request, count] of counts) this.#checkCall(attempt, request, count);
    return records;
  }

  /** The backend rejected a call. `records` are those that it would reject if they came alone. */
  rejected(attempt, records) {
    this.#partitionsWithRejections.add(partitionOf(attempt));
    for (const record of records) record.wasRefused = true;
  }

  arrived(records) {
    this.#hasFlowedInTrouble ||= this.now > this.#world.troubleFrom && records[0]?.request.sender.exporter === 'main';
    for (const record of records) {
      if (record.arrivedAt !== undefined) continue;
      const { request } = record;
      record.arrivedAt = this.now;
      if (request.sender.exporter === 'main') this.#undelivered--;
      if (--request.left === 0) this.#heldAtMost -= request.size;
    }
  }

  /** Call it once the bound of the last healthy record has passed. */
  judgeProgress() {
    this.isJudged = true;
    for (const record of this.records.filter((each) => this.#isDue(each))) {
      const { request, arrivedAt } = record;
      const delayMs = (arrivedAt ?? this.now) - request.at;
      this.most.mostDelayMs = Math.max(this.most.mostDelayMs, Math.round(delayMs));
      if (delayMs <= request.sender.withinMs) continue;
      const fate = arrivedAt === undefined ? 'had not arrived after' : 'arrived after';
      const bound = seconds(request.sender.withinMs);
      this.#findings.fail('progress', `a record of ${nameOf(request)}, ${fate} ${seconds(delayMs)}; bound ${bound}`);
    }
  }

  /** Call it when the queues are empty. Returns how many records were dropped. */
  judgeFates(deadLetters) {
    const dead = new Map(deadLetters.map(({ body, reason }) => [this.#recordOf(body), reason]));
    const { dropsOldest, maxAge } = this.#settings.queue;
    let [dropped, byChoice] = [0, 0];
    for (const record of this.records) {
      const { request, arrivedAt, isBad, wasRefused } = record;
      if (request.answer !== 'ok') {
        if (request.calls > 0) this.#findings.fail('invented', `${nameOf(request)}, was sent but not acknowledged`);
        continue;
      }
      if (arrivedAt !== undefined) continue;
      const isRefusable = isBad || wasRefused || request.at < this.#world.refusesOlderThan;
      const mayBeDropped = (dropsOldest || maxAge > 0) && !(request.at >= request.sender.keptFrom);
      if (!dead.has(record)) dropped++;
      if (!dead.has(record) && mayBeDropped && (!isRefusable || this.#world.queue.storage)) byChoice++;
      const isExplained = dead.has(record) || !this.#world.queue.storage;
      if (!mayBeDropped && !isExplained) this.#findings.fail('lost', `a record of ${nameOf(request)}, is gone`);
      if (isRefusable || (mayBeDropped && !dead.has(record))) continue;
      const fate = dead.has(record) ? `is a dead letter (${dead.get(record)})` : 'was dropped';
      this.#findings.fail('good-records', `a good record of ${nameOf(request)}, ${fate}`);
    }
    const counted = this.givenUp - this.#rig.metric('sluice_dead_letters_written_items');
    if (counted !== dropped) this.#findings.fail('lost', `${dropped} records were dropped, and ${counted} counted`);
    // A queue in memory also drops what the backend rejects, and counts that only as failed.
    const discarded = this.#rig.metric('sluice_queue_discarded_items');
    if (discarded > dropped || discarded < byChoice)
      this.#findings.fail('lost', `${byChoice} to ${dropped} records were dropped by choice, and ${discarded} counted`);
    return dropped;
  }

  /**
   * `max_bytes` limits all that waits. A `queue_size` in requests or items leaves out parked data, if other data has
   * flowed past it.
   */
  #checkLimits() {
    const { sizer, size, maxBytes } = this.#settings.queue;
    const { bodyBytes, shards } = this.#world;
    // Each shard may pass a limit by one request.
    const items = this.#undelivered - this.givenUp - shards * this.#largestRequest;
    const sizes = [[items * bodyBytes, maxBytes, 'bytes']];
    const exempt = this.#hasFlowedInTrouble ? this.#rig.metric('sluice_parked_items', 'main') : 0;
    if (sizer !== 'bytes') sizes.push([this.#leastSizeOf(items - exempt), size, sizer]);
    for (const [held, limit, unit] of sizes) {
      this.most.mostFillPercent = Math.max(this.most.mostFillPercent, Math.round((100 * held) / limit));
      if (held > (1 + RESERVE) * limit)
        this.#findings.fail('queue-limit', `at ${seconds(this.now)} the queue holds ${held} of ${limit} ${unit}`);
    }
  }

  get #largestRequest() {
    return Math.max(...this.#world.senders.map(({ records }) => records));
  }

  #recordOf(body) {
    return this.records[Number(body.slice(1, 1 + ID_DIGITS))];
  }

  #leastSizeOf(items) {
    const { sizer } = this.#settings.queue;
    if (sizer !== 'requests') return sizer === 'items' ? items : items * this.#world.bodyBytes;
    return Math.floor(items / this.#largestRequest);
  }

  /** Whether the record is good, belongs to a healthy partition, and was not refused. */
  #isDue({ request: { sender, tenant, answer }, backend, isBad }) {
    if (!sender.withinMs || isBad || answer?.code) return false;
    return !faultOf(this.#world, sender.exporter, tenant, this.#world.backends?.[backend]) || this.#world.faults['*'];
  }

  /** `count` of the request's records are in the call. */
  #checkCall(attempt, request, count) {
    const { sender, tenant, records, at } = request;
    const { batching, queue, metadataKeys } = this.#settings;
    request.calls++;
    if (attempt.exporter !== sender.exporter)
      this.#findings.fail('invented', `${nameOf(request)}, went to ${attempt.exporter}`);
    if (sender.exporter !== 'main') return;
    if (metadataKeys.length > 0 && attempt.metadata.tenant !== tenant)
      this.#findings.fail('invented', `${nameOf(request)}, was sent for ${attempt.metadata.tenant}`);
    if (queue.maxAge > 0 && this.now - at > queue.maxAge + MAX_AGE_SLACK_MS)
      this.#findings.fail('max-age', `${nameOf(request)}, was sent at ${seconds(this.now)}`);
    const maySplit =
      this.#world.backends || batching?.maxSize || this.#partitionsWithRejections.has(partitionOf(attempt));
    if (count < records.length && !maySplit)
      this.#findings.fail('no-halving', `${count} of the ${records.length} records of ${nameOf(request)}, were sent`);
    if (!sender.hasCallLimit) return;
    // Each backend of a router is searched by itself.
    const calls = Math.ceil(request.calls / sender.backends.length);
    this.most.mostCallsForBadRequest = Math.max(this.most.mostCallsForBadRequest, calls);
    if (calls > MAX_CALLS_FOR_BAD_REQUEST)
      this.#findings.fail('bad-request-calls', `${nameOf(request)}, took over ${MAX_CALLS_FOR_BAD_REQUEST} calls`);
  }
}
