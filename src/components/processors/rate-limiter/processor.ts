import { createHash } from 'node:crypto';
import type { Timer } from '../../../base/clock.ts';
import type { CreateProcessor } from '../../../contract/runtime.ts';
import { type Batch, NO_METADATA } from '../../../otlp/batch.ts';
import { Code } from '../../../otlp/refusal.ts';
import { Buckets } from './buckets.ts';
import type { Config } from './definition.ts';
import { metadataKeyOf, usageReader } from './tenants.ts';

const NS_PER_MS = 1_000_000;
/** A sender that is told to wait is refused at its listener meanwhile, which is worth little if it is over at once. */
const MIN_WAIT_MS = 100;
const MAX_NAME_CHARS = 100;

interface Shortfall {
  readonly tenant: string;
  readonly limit: string;
  readonly waitMs: number;
}

/** A stream's batches that wait, in order. Only the first has a timer. */
interface Line {
  readonly batches: { readonly batch: Batch; readonly admit: () => void }[];
  timer?: Timer;
}

export const create: CreateProcessor<Config> = (config, { id, clock, log, metrics, thread }, next) => {
  const buckets = new Buckets(config.memory);
  const usagesOf = usageReader(config.tenant);
  const senderKey = metadataKeyOf(config.tenant);
  const overrides = new Map(Object.entries(config.overrides));
  const burst = BigInt(Math.round(config.burst * NS_PER_MS));
  const lines = new Map<unknown, Line>();

  /** Charges every tenant of the batch, or none. */
  function charge(batch: Batch): Shortfall | undefined {
    const now = process.hrtime.bigint();
    const charges: [bucket: number, cost: bigint][] = [];
    const refund = (): void => {
      for (const [bucket, cost] of charges) buckets.refund(bucket, cost);
    };
    for (const { tenant, items, bytes } of usagesOf(batch)) {
      // Senders choose their names, so the hash must not let one collide with another's.
      const first = buckets.find(createHash('sha256').update(tenant).digest().readBigInt64LE(), now);
      for (const [index, unit] of (['records', 'bytes'] as const).entries()) {
        const rate = overrides.get(tenant)?.[`${unit}_per_second`] ?? config[`${unit}_per_second`];
        if (!rate) continue;
        const cost = BigInt(Math.ceil(((index === 0 ? items : bytes) * 1e9) / rate));
        // Refusing one shard's part of a request repeats its other parts, so the first shard should be the one to.
        const allowance = batch.ack.pressure === 'force' ? 2n * (burst + cost * BigInt(thread.count)) : burst;
        const wait = buckets.take(first + index, cost, allowance, now);
        if (wait > 0n) {
          refund();
          return { tenant, limit: `${rate} ${unit} a second`, waitMs: Math.ceil(Number(wait) / NS_PER_MS) };
        }
        charges.push([first + index, cost]);
      }
    }
    // What a full queue turns away will be sent again, and must not be paid for twice. A sender that left may
    // have had its data stored.
    batch.ack.onSettled((refusal) => refusal && refusal.code !== Code.CANCELLED && refund());
    return undefined;
  }

  function count(what: 'refused' | 'delayed', { tenant }: Shortfall, items: number): void {
    const labels = { processor: id, tenant: overrides.has(tenant) ? tenant : '' };
    metrics.counter(`sluice_rate_limiter_${what}_items`, labels).value += items;
  }

  function refuse(batch: Batch, shortfall: Shortfall): void {
    const { limit, waitMs } = shortfall;
    const tenant = shortfall.tenant.slice(0, MAX_NAME_CHARS);
    if (config.tenant.header && batch.metadata === NO_METADATA)
      log.warn('Requests come without their headers, and so count as one tenant; set include_metadata on the receiver');
    count('refused', shortfall, batch.items);
    log.warn('A tenant is over its rate limit', { tenant, limit });
    const message = `${tenant ? `tenant "${tenant}"` : 'the sender'} is over the limit of ${limit} (${id})`;
    const retryAfterMs = Math.max(waitMs, Math.min(MIN_WAIT_MS, config.burst / 4));
    batch.ack.fail({ code: Code.RESOURCE_EXHAUSTED, message, retryAfterMs, senderKey });
  }

  function release(order: unknown, line: Line, isStopping = false): void {
    while (line.batches.length > 0) {
      const [{ batch, admit }] = line.batches;
      const shortfall = isStopping ? undefined : charge(batch);
      if (shortfall) {
        line.timer = clock.after(shortfall.waitMs, () => release(order, line));
        return;
      }
      line.batches.shift();
      next.consume(batch);
      admit();
    }
    lines.delete(order);
  }

  return {
    consume(batch) {
      const { ack } = batch;
      const line = lines.get(ack.order);
      if (line) {
        line.batches.push({ batch, admit: ack.deferAdmission() });
        return;
      }
      const shortfall = charge(batch);
      if (!shortfall) return next.consume(batch);
      if (ack.pressure !== 'wait') return refuse(batch, shortfall);
      // A stream cannot be refused. While its bytes wait here, its socket is not read.
      count('delayed', shortfall, batch.items);
      const fresh = { batches: [{ batch, admit: ack.deferAdmission() }] };
      lines.set(ack.order, fresh);
      release(ack.order, fresh);
    },
    stop() {
      for (const [order, line] of lines) {
        line.timer?.cancel();
        release(order, line, true);
      }
    },
  };
};
