// The real queue and delivery stages, between a simulated disk, clock and backend.

import { gunzipSync } from 'node:zlib';
import { Logger } from '../../dist/src/base/telemetry/log.js';
import { Metrics, mergeSamples } from '../../dist/src/base/telemetry/metrics.js';
import { batchProcessor } from '../../dist/src/components/processors/batch/definition.js';
import { deliveryKeys, deliverySettings } from '../../dist/src/contract/delivery-keys.js';
import { behindBatchProcessors } from '../../dist/src/contract/delivery-settings.js';
import { Status } from '../../dist/src/contract/status.js';
import { Ack } from '../../dist/src/engine/delivery/ack.js';
import { Admission } from '../../dist/src/engine/delivery/admission.js';
import { Delivery } from '../../dist/src/engine/delivery/delivery.js';
import { ReadBudget } from '../../dist/src/engine/delivery/read-window.js';
import { QueueGuard } from '../../dist/src/engine/poison/queue-guard.js';
import { listLogs, logFolder } from '../../dist/src/engine/queue/layout.js';
import { logEvents } from '../../dist/src/engine/queue/log-events.js';
import { Queue } from '../../dist/src/engine/queue/queue.js';
import { newQuotaMemory, Quota } from '../../dist/src/engine/queue/quota.js';
import { survey } from '../../dist/src/engine/queue/recovery.js';
import { readSegment } from '../../dist/src/engine/queue/segment-reader.js';
import { diskStoreFactory, memoryStoreFactory } from '../../dist/src/engine/queue/store-factory.js';
import { NO_METADATA } from '../../dist/src/otlp/batch.js';
import { fragmentOf, plainOf } from '../../dist/src/otlp/gzip.js';
import { logs } from '../support/data.js';
import { typeOf } from '../support/proto.js';
import { dice, SimClock } from './clock.js';
import { SimDisk } from './disk.js';

export const DOWN = { kind: 'retry', reason: 'down' };
export const INVALID = { kind: 'rejected', reason: 'invalid', blame: 'data' };
export const UNAUTHORISED = { kind: 'rejected', reason: 'bad credential', blame: 'request' };
export const TOO_LARGE = { kind: 'too_large', reason: 'too large' };

const LOGS = typeOf('logs');
export const requestOf = (bodies, service) => Buffer.from(LOGS.encode(logs(bodies, service)).finish());
export const bodiesIn = (bytes) =>
  LOGS.decode(bytes).resourceLogs.flatMap(({ scopeLogs }) =>
    scopeLogs.flatMap(({ logRecords }) => logRecords.map(({ body }) => body.stringValue)),
  );

/** A copy in memory that is large enough to be freed early, as a receiver's is (src/otlp/lease.ts). */
function ownedBy(ack, bytes) {
  const copy = Buffer.allocUnsafeSlow(bytes.length + 2 * Buffer.poolSize).subarray(0, bytes.length);
  bytes.copy(copy);
  ack.own(copy);
  return copy;
}

function settingsOf({ batch, metadataKeys = [], ...config }) {
  const parsed = Object.entries(deliveryKeys()).map(([key, schema]) => [key, schema.parse(config[key])]);
  const processors = batch ? [batchProcessor.batching(batchProcessor.schema.parse(batch))] : [];
  return behindBatchProcessors({ ...deliverySettings(Object.fromEntries(parsed)), metadataKeys }, processors);
}

/** Routes a record by the first character of its body. */
const routerOver = (destinations) => ({
  destinations,
  watchers: new Set(),
  watch(watcher) {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  },
  route: ({ bytes }) =>
    destinations.flatMap((destination, index) => {
      const own = bodiesIn(bytes).filter((body) => body.charCodeAt(0) % destinations.length === index);
      return own.length > 0 ? { destination, bytes: requestOf(own), items: own.length } : [];
    }),
});

export class Rig {
  /** Each `{ exporter, bodies, bytes, metadata, destination, at }`: all that were sent, and those that were taken. */
  attempts = [];
  taken = [];
  /** The backend's outcome for an attempt, perhaps later. Nothing means delivered. */
  answer = () => undefined;
  /** What the main thread has found out about poison requests, for the shards that start next. */
  findings = undefined;
  freedWhileSending = 0;
  lines = [];
  statuses = {};
  shards = [];
  #life = { isOver: true };
  #turn = 0;
  /** By shard. They outlive a crash, so that counters add up over all lives. */
  #metrics = [];
  #shardCount = 0;

  /**
   * `exporters` has, by ID, an exporter's delivery keys. `batch` has the keys of a batch processor before it, and
   * `metadataKeys` the headers that the exporter itself reads.
   */
  constructor(exporters, { seed = 1, segmentBytes = 4096, windowBytes, destinations } = {}) {
    this.dice = dice(seed);
    this.clock = new SimClock(this.dice.random);
    this.disk = new SimDisk(this.clock, this.dice);
    this.settings = Object.entries(exporters).map(([id, config]) => [id, settingsOf(config)]);
    this.segmentBytes = segmentBytes;
    this.windowBytes = windowBytes;
    this.router = destinations && routerOver(destinations);
  }

  get bodies() {
    return this.taken.flatMap(({ bodies }) => bodies);
  }

  get isUp() {
    return !this.#life.isOver && this.shards.length > 0;
  }

  /** Requests that wait in all queues, parked or not. */
  get backlog() {
    return this.shards.flatMap(({ queues }) => queues).reduce((sum, queue) => sum + queue.backlog.entries, 0);
  }

  /** The sum over all shards, for one exporter or for all. */
  metric(name, exporter) {
    const samples = this.#metrics
      .flatMap((metrics, shard) =>
        metrics.snapshot().filter(({ type }) => type !== 'gauge' || shard < this.#shardCount),
      )
      .filter((sample) => sample.name === name && (!exporter || sample.labels.exporter === exporter));
    return mergeSamples(samples).reduce((sum, { value }) => sum + value, 0);
  }

  logged(pattern) {
    return this.lines.filter(({ message }) => pattern.test(message));
  }

  /** Begins a life. It never resolves if that life is ended first. */
  async boot(count = 1) {
    const life = { isOver: false };
    this.#life = life;
    this.#shardCount = count;
    while (this.#metrics.length < count) this.#metrics.push(new Metrics());
    const fs = this.disk.mount();
    const quotas = this.settings.map(() => newQuotaMemory(count));
    const open = (_, index) => this.#openShard({ role: 'shard', index, count }, fs, quotas, life);
    const shards = await Promise.all(Array.from({ length: count }, open));
    if (life.isOver) return;
    this.shards = shards;
    for (const { deliveries } of shards) for (const delivery of deliveries) delivery.start();
  }

  async start(count) {
    await this.clock.finish(this.boot(count));
    return this;
  }

  kill() {
    this.#life.isOver = true;
    this.shards = [];
    this.disk.kill();
    this.clock.dropTimers();
  }

  /** As a reload that changes an exporter does: the queue stays open, and gets a new dispatcher. */
  async reload(graceMs) {
    const reload = (delivery) =>
      delivery.reload({ ...delivery.config, exporter: { ...delivery.config.exporter } }, graceMs);
    await Promise.all(this.shards.flatMap((shard) => shard.deliveries.map(reload)));
  }

  /** As SIGTERM does. */
  async stop() {
    const deliveries = this.shards.flatMap((shard) => shard.deliveries);
    const queues = this.shards.flatMap((shard) => shard.queues);
    for (const delivery of deliveries) delivery.drain();
    await this.clock.run(5000, () => deliveries.every((delivery) => delivery.isQuiet));
    await this.clock.finish(Promise.all(deliveries.map((delivery) => delivery.stop(1000))));
    await this.clock.finish(Promise.all(queues.map((queue) => queue.close())));
    this.kill();
  }

  /** Offers a request to one `exporter`, or to all. Returns an object whose `answer` becomes 'ok' or the refusal. */
  offer(bodies, { metadata = NO_METADATA, pressure, order, asGzip, service, encoded, exporter, onAnswer } = {}) {
    const life = this.#life;
    const { admission, deliveries } = this.shards[this.#turn++ % this.shards.length];
    const sent = { bodies, answer: undefined };
    const settled = (refusal) => {
      if (life.isOver) return;
      sent.answer = refusal ?? 'ok';
      onAnswer?.(sent.answer);
    };
    const ack = new Ack(admission, settled, pressure, order);
    const bytes = ownedBy(ack, encoded ?? requestOf(bodies, service));
    const gzip = asGzip ? fragmentOf(bytes) : undefined;
    const fragment = gzip && { ...gzip, deflate: ownedBy(ack, gzip.deflate) };
    sent.refuseIfWaiting = (refusal) => {
      const isWaiting = admission.isWaiting(ack.order);
      if (isWaiting) ack.fail(refusal);
      return isWaiting;
    };
    ack.enter();
    for (const delivery of deliveries.filter(({ config }) => !exporter || config.context.id === exporter))
      delivery.consume({ signal: 'logs', bytes, items: bodies.length, metadata, ack, fragment });
    ack.leave();
    return sent;
  }

  async send(bodies, options) {
    const sent = this.offer(bodies, options);
    await this.clock.run(600_000, () => sent.answer);
    return sent.answer;
  }

  async drained(ms = 600_000) {
    if (!(await this.clock.run(ms, () => this.backlog === 0))) throw new Error(`${this.backlog} requests are stuck`);
  }

  /** Each `{ body, reason }`, read from the disk. */
  deadLetters() {
    const fs = this.disk.mount();
    const read = async () => {
      const letters = [];
      for (const log of listLogs(fs, '/').filter(({ name }) => name === 'dead')) {
        const folder = logFolder('/', log);
        const { segments, oldest } = await survey(fs, folder);
        for (const index of segments.keys())
          for await (const { entry } of readSegment(fs, folder, segments, index))
            for (const body of entry.before.entries < oldest.entries ? [] : bodiesIn(plainOf(entry.payload)))
              letters.push({ body, reason: entry.metadata[':reason'] });
      }
      return letters;
    };
    return this.clock.finish(read());
  }

  async #openShard(thread, fs, quotas, life) {
    const clock = {
      now: () => this.clock.now(),
      random: this.dice.random,
      after: (ms, action) => (life.isOver ? { cancel() {} } : this.clock.after(ms, action)),
    };
    const log = new Logger(
      { level: 'info', sampling: { enabled: false } },
      (line) => life.isOver || this.lines.push(line),
    );
    const shard = { admission: new Admission(clock), deliveries: [], queues: [] };
    const readBudget = new ReadBudget(this.windowBytes);
    for (const [index, [id, settings]] of this.settings.entries()) {
      const status = new Status((event) => Object.assign(this.statuses, { [id]: event }));
      for (const state of ['starting', 'ok']) status.report(state);
      const context = { id, thread, log, metrics: this.#metrics[thread.index], status, clock };
      const place = { root: '/', exporter: id, signal: 'logs', shard: thread.index, shards: thread.count };
      const factory = settings.queue.storage
        ? diskStoreFactory({ ...place, fs, clock, events: logEvents(context, 'logs'), segmentBytes: this.segmentBytes })
        : memoryStoreFactory;
      const queue = await Queue.open(factory, new Quota(quotas[index], thread.index));
      const exporter = { sendsGzip: true, router: this.router, send: (request) => this.#receive(id, request, life) };
      const roomFreed = () => shard.admission.roomFreed();
      shard.queues.push(queue);
      const options = {
        signal: 'logs',
        queue,
        guard: new QueueGuard(queue, '', undefined, this.findings),
        roomFreed,
        readBudget,
      };
      shard.deliveries.push(new Delivery(options, { context, exporter, settings }));
    }
    return shard;
  }

  async #receive(exporter, request, life) {
    if (life.isOver) return new Promise(() => {});
    const { metadata, destination } = request;
    const asGzip = this.dice.chance(0.05);
    const chunks = asGzip ? request.gzip() : request.plain();
    const bytes = asGzip ? gunzipSync(Buffer.concat(chunks)) : Buffer.concat(chunks);
    const attempt = {
      exporter,
      bodies: bodiesIn(bytes),
      bytes: bytes.length,
      metadata,
      destination,
      at: this.clock.now(),
    };
    this.attempts.push(attempt);
    await this.clock.sleep(1 + this.dice.below(5));
    const outcome = (await this.answer(attempt)) ?? { kind: 'delivered' };
    if (chunks.some((chunk) => chunk.length === 0)) this.freedWhileSending++;
    request.isWritten = true;
    if (outcome.kind === 'delivered' || outcome.kind === 'partial') this.taken.push(attempt);
    return outcome;
  }
}
