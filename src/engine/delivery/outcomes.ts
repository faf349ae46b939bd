// Acts on the outcome of an attempt for its partition: it retries, halves a batch that is too large, searches for bad
// records (search.ts), or gives up. rejections.ts has the rules for a batch that stays rejected.
import type { ItemOutcome, Outcome } from '../../contract/outcome.ts';
import { bytesOf, cutOutItem, type EntryPart, shrink } from './entry-part.ts';
import { itemise } from './itemise.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';
import { GRACE_MS, NEVER, type PartitionQueue } from './partition-queue.ts';
import { type Blame, Rejections } from './rejections.ts';
import { isExpired, probeDelayMs, retryDelayMs } from './retry.ts';
import { halvesToSearch } from './search.ts';

export function applyOutcome(partition: PartitionQueue, batch: OutgoingBatch, outcome: Outcome): void {
  partition.callEnded();
  apply(partition, batch, outcome);
  scheduleDecision(partition);
  partition.owner.wake(partition);
}

function apply(partition: PartitionQueue, batch: OutgoingBatch, outcome: Outcome): void {
  if (outcome.kind === 'delivered' || outcome.kind === 'partial' || outcome.kind === 'itemised') {
    const rest = batch.sample && cutOutSample(batch, batch.sample.index);
    if (outcome.kind === 'itemised') applyItemOutcomes(partition, batch, outcome.items);
    else accept(partition, batch, outcome);
    if (!rest) return;
    // A sample that is part of a search was sent because the whole was rejected.
    const halves = batch.isSearch && outcome.kind === 'delivered' ? halvesToSearch([rest]) : [];
    partition.buffer.ready.push(...(halves.length > 0 ? halves : [newBatch([rest])]));
    return;
  }
  batch.reason = outcome.reason;
  batch.cause = outcome.cause;
  if (outcome.kind === 'retry') retryBatch(partition, batch, outcome.afterMs ?? 0);
  else if (outcome.kind === 'rejected') reject(partition, batch, outcome.blame, true);
  else if (batch.sample) reject(partition, batch, 'data', true);
  else tooLarge(partition, batch);
}

/** Leaves only the sample's item in the batch, and returns the rest. */
function cutOutSample(batch: OutgoingBatch, index: number): EntryPart {
  const [item, rest] = cutOutItem(batch.parts[0], index);
  batch.parts[0] = item;
  batch.sample = undefined;
  return rest;
}

function accept(partition: PartitionQueue, batch: OutgoingBatch, outcome: Outcome): void {
  const now = partition.owner.clock.now();
  // A backend that rejected everything has recovered, so the size limit that was learned from it is forgotten.
  if (partition.isPaused) partition.buffer.batcher.maxMergedBytes = NEVER;
  partition.owner.backlogWatch.accepted(batch, now);
  if (partition.rejections) partition.buffer.ready.unshift(...partition.rejections.accepted(batch, now));
  // A delay that the backend has asked for stands, even if it takes a request that was already on its way.
  if (partition.backOff?.isAsked && now < partition.backOff.until) partition.wakeWhenDue();
  else partition.backOff = undefined;
  partition.decisionTimer?.cancel();
  partition.decisionTimer = undefined;
  partition.leave(batch.parts);
  partition.owner.settler.delivered(partition, batch, outcome);
  if (partition.failure !== undefined) partition.setFailure(undefined);
}

function applyItemOutcomes(partition: PartitionQueue, whole: OutgoingBatch, items: readonly ItemOutcome[]): void {
  const groups = itemise(whole, items);
  const taken = groups.find(({ outcome }) => outcome.kind === 'delivered');
  if (taken) apply(partition, taken.batch, { kind: 'delivered' });
  const byReason: OutgoingBatch[] = [];
  let blame: Blame = 'data';
  for (const { outcome, batch } of groups) {
    if (outcome.kind === 'unsent') partition.buffer.ready.push(batch);
    else if (outcome.kind === 'retry') apply(partition, batch, outcome);
    else if (outcome.kind === 'rejected') {
      byReason.push(batch);
      if (outcome.blame === 'request') blame = 'request';
    }
  }
  if (byReason.length === 0) return;
  const batch = { ...byReason[0], parts: byReason.flatMap(({ parts }) => parts), byReason };
  // The backend accepted other items of the same request, so it works, and the rejected items need no second try.
  if (taken) giveUp(partition, batch);
  else reject(partition, batch, blame, false);
}

function giveUp(partition: PartitionQueue, batch: OutgoingBatch, isRetryable = false): void {
  partition.leave(batch.parts);
  for (const each of batch.byReason ?? [batch]) partition.owner.settler.giveUp(partition, each, isRetryable);
}

function retryBatch(partition: PartitionQueue, batch: OutgoingBatch, afterMs: number): void {
  const { clock, settings, isDraining } = partition.owner;
  const { retry, queue } = settings;
  const now = clock.now();
  const hasParts = partition.keepWanted(batch);
  let failedAt = now;
  for (const { origin } of batch.parts) {
    origin.failedAt ??= now;
    failedAt = Math.min(failedAt, origin.failedAt);
  }
  const delay = retryDelayMs(retry, ++batch.failures, afterMs, clock.random());
  // When stopping, a queue on disk keeps the batch for the next run, and one in memory gives each batch one try.
  const givesUp = isDraining ? queue.storage === undefined : isExpired(retry, batch.failures, now + delay - failedAt);
  partition.setFailure({ reason: batch.reason, cause: batch.cause }, givesUp || isDraining ? undefined : delay);
  if (!hasParts) return;
  if (givesUp) {
    partition.backOff = undefined;
    giveUp(partition, batch, true);
    return;
  }
  partition.backOff = { failures: batch.failures, failedAt, until: now + delay, isAsked: afterMs > 0 };
  if (partition.rejections?.isPaused) partition.rejections.postponeProbes(now + delay, afterMs > 0, now);
  if (partition.isPaused || partition.owner.rests(partition)) partition.rest(batch);
  else partition.buffer.retryAfter(batch, isDraining ? NEVER : delay);
}

function tooLarge(partition: PartitionQueue, batch: OutgoingBatch): void {
  if (batch.parts.length > 1)
    partition.buffer.batcher.maxMergedBytes = Math.min(
      partition.buffer.batcher.maxMergedBytes,
      bytesOf(batch.parts) * 0.75,
    );
  const halves = shrink(batch.parts);
  if (halves.length === 0) reject(partition, batch, 'data', false);
  else partition.buffer.ready.push(...halves.map(newBatch).reverse());
}

function reject(partition: PartitionQueue, batch: OutgoingBatch, blamed: Blame, maySearch: boolean): void {
  if (partition.owner.settings.queue.waitForResult) {
    // The sender waits for the result, so it is told at once.
    if (batch.parts.length > 1 && blamed === 'data' && maySearch)
      partition.buffer.ready.push(...halvesToSearch(batch.parts));
    else giveUp(partition, batch);
    return;
  }
  if (!partition.isPaused) partition.isFailing = false;
  partition.rejections ??= new Rejections(partition.owner);
  const wasSearch = batch.isSearch;
  const verdict = partition.rejections.judge(batch, partition.destination, blamed, maySearch, ++partition.sequence);
  if (verdict === 'pause') pause(partition, partition.rejections, batch);
  else if (verdict === 'give_up') giveUp(partition, batch);
  else if (wasSearch) partition.buffer.ready.push(...verdict);
  else partition.buffer.beginSearch(verdict);
}

function pause(partition: PartitionQueue, rejections: Rejections, batch: OutgoingBatch): void {
  const { reason, cause } = batch;
  rejections.pause(batch);
  partition.setFailure({ reason: `the backend rejects everything, so sending is paused: ${reason}`, cause });
  partition.rest(batch);
}

/** Other traffic normally shows whether a held batch or the backend is at fault. This timer decides if none comes. */
function scheduleDecision(partition: PartitionQueue): void {
  const rejections = partition.rejections;
  if (partition.decisionTimer || !rejections?.held.length) return;
  const { clock, settings } = partition.owner;
  const delayMs = rejections.isBackendAtFault ? probeDelayMs(settings.retry, 0, 0) : GRACE_MS;
  partition.decisionTimer = clock.after(delayMs, () => {
    partition.decisionTimer = undefined;
    if (partition.sending + partition.buffer.retrying > 0 || partition.hasWaiting) scheduleDecision(partition);
    else if (rejections.held.length > 0) decide(partition, rejections);
  });
}

/** Judges each held batch by its own status, since the partition's last answer may have been to another batch. */
function decide(partition: PartitionQueue, rejections: Rejections): void {
  if (rejections.isBackendAtFault) pause(partition, rejections, rejections.held.shift() as OutgoingBatch);
  for (const batch of rejections.held.splice(0)) {
    if (batch.blamesRequest) partition.buffer.ready.push(batch);
    else giveUp(partition, batch);
  }
  partition.owner.wake(partition);
}
