// Charges each batch to its tenants' token buckets. Over the limit, a request is refused and a stream's batches wait.

import { createHash } from 'node:crypto';
import type { Timer } from '../../../base/clock.ts';
import type { CreateProcessor } from '../../../contract/runtime.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { type Batch, NO_METADATA } from '../../../otlp/batch.ts';
import { Code, refusalOf } from '../../../otlp/refusal.ts';
import { TokenBuckets } from './buckets.ts';
import type { Config } from './definition.ts';
import { metadataKeyOf, usageReader } from './tenants.ts';

const NS_PER_MS = 1_000_000;
/** The listener refuses a sender early for as long as it was told to wait. A very short wait would save little work. */
const MIN_WAIT_MS = 100;
const MAX_NAME_CHARS = 100;

interface ExceededLimit {
  readonly tenant: string;
  readonly limit: string;
  readonly waitMs: number;
}

/** A stream's batches that wait, in order. Only the first has a timer. */
interface StreamQueue {
  readonly batches: { readonly batch: Batch; readonly admit: () => void }[];
  timer?: Timer;
}

export const create: CreateProcessor<Config> = (config, { id, clock, log, metrics, thread }, next) => {
  const buckets = new TokenBuckets(config.memory);
  const usagesOf = usageReader(config.tenant);
  const senderKey = metadataKeyOf(config.tenant);
  const overrides = new Map(Object.entries(config.overrides));
  const burst = BigInt(Math.round(config.burst * NS_PER_MS));
  const queues = new Map<unknown, StreamQueue>();

  /** What each request has been charged so far, by bucket. A receiver may pass one request on as several batches. */
  const chargesOf = new WeakMap<AckHandle, Map<number, bigint>>();

  function refund(charges: Iterable<[bucket: number, cost: bigint]>): void {
    for (const [bucket, cost] of charges) buckets.refund(bucket, cost);
  }

  /** Charges every tenant of the batch, or none. */
  function charge(batch: Batch): ExceededLimit | undefined {
    const now = process.hrtime.bigint();
    const charges: [bucket: number, cost: bigint][] = [];
    const { ack } = batch;
    const earlier = chargesOf.get(ack);
    for (const { tenant, items, bytes } of usagesOf(batch)) {
      // Senders choose their tenant names, so a cryptographic hash keeps one from colliding with another on purpose.
      const first = buckets.find(createHash('sha256').update(tenant).digest().readBigInt64LE(), now);
      for (const [index, unit] of (['records', 'bytes'] as const).entries()) {
        const rate = overrides.get(tenant)?.[`${unit}_per_second`] ?? config[`${unit}_per_second`];
        if (!rate) continue;
        const cost = BigInt(Math.ceil(((index === 0 ? items : bytes) * 1e9) / rate));
        // If a later shard refuses its part of a request, the sender repeats the parts that are already stored. So
        // forced parts get a larger allowance, and the first shard is the one that refuses.
        const allowance = ack.pressure === 'force' ? 2n * (burst + cost * BigInt(thread.count)) : burst;
        const wait = buckets.take(first + index, cost, allowance, now, earlier?.get(first + index));
        if (wait > 0n) {
          refund(charges);
          return { tenant, limit: `${rate} ${unit} a second`, waitMs: Math.ceil(Number(wait) / NS_PER_MS) };
        }
        charges.push([first + index, cost]);
      }
    }
    const total = earlier ?? new Map<number, bigint>();
    for (const [bucket, cost] of charges) total.set(bucket, (total.get(bucket) ?? 0n) + cost);
    if (earlier) return undefined;
    chargesOf.set(ack, total);
    // A batch that is refused downstream, as by a full queue, will be sent again and must not be charged twice. A
    // cancelled request gets no refund, because its data may have been stored.
    ack.onSettled((refusal) => refusal && refusal.code !== Code.CANCELLED && refund(total));
    return undefined;
  }

  function count(what: 'refused' | 'delayed', { tenant }: ExceededLimit, items: number): void {
    const labels = { processor: id, tenant: overrides.has(tenant) ? tenant : '' };
    metrics.counter(`sluice_rate_limiter_${what}_items`, labels).value += items;
  }

  function refuse(batch: Batch, exceeded: ExceededLimit): void {
    const { limit, waitMs } = exceeded;
    const tenant = exceeded.tenant.slice(0, MAX_NAME_CHARS);
    if (config.tenant.header && batch.metadata === NO_METADATA)
      log.warn('Requests come without their headers, and so count as one tenant; set include_metadata on the receiver');
    count('refused', exceeded, batch.items);
    log.warn('A tenant is over its rate limit', { tenant, limit });
    const message = `${tenant ? `tenant "${tenant}"` : 'the sender'} is over the limit of ${limit} (${id})`;
    const retryAfterMs = Math.max(waitMs, Math.min(MIN_WAIT_MS, config.burst / 4));
    batch.ack.fail({ code: Code.RESOURCE_EXHAUSTED, message, retryAfterMs, senderKey });
  }

  function drain(order: unknown, queue: StreamQueue, isStopping = false): void {
    while (queue.batches.length > 0) {
      const [{ batch, admit }] = queue.batches;
      let exceeded: ExceededLimit | undefined;
      try {
        if (!isStopping) exceeded = charge(batch);
      } catch (error) {
        // This may run from a timer, where nothing else would catch it.
        batch.ack.fail(refusalOf(error));
      }
      if (exceeded) {
        queue.timer = clock.after(exceeded.waitMs, () => drain(order, queue));
        return;
      }
      queue.batches.shift();
      next.consume(batch);
      admit();
    }
    queues.delete(order);
  }

  return {
    consume(batch) {
      const { ack } = batch;
      const queue = queues.get(ack.order);
      if (queue) {
        queue.batches.push({ batch, admit: ack.deferAdmission() });
        return;
      }
      const exceeded = charge(batch);
      if (!exceeded) return next.consume(batch);
      if (ack.pressure !== 'wait') return refuse(batch, exceeded);
      // A stream cannot be refused. While its bytes wait here, its socket is not read.
      count('delayed', exceeded, batch.items);
      const fresh = { batches: [{ batch, admit: ack.deferAdmission() }] };
      queues.set(ack.order, fresh);
      drain(ack.order, fresh);
    },
    stop() {
      for (const [order, queue] of queues) {
        queue.timer?.cancel();
        drain(order, queue, true);
      }
    },
  };
};
