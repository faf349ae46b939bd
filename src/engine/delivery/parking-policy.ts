// Decides which partitions hold up others and should be parked. Parking copies data, so it needs a sign that some other
// partition can flow. When there is none, that is an outage, and the data stays where it is.
import type { FailureCause } from '../../contract/outcome.ts';
import type { Router } from '../../contract/runtime.ts';
import type { PartitionOwner, PartitionQueue } from './partition-queue.ts';
import type { QueueReader } from './queue-reader.ts';

/** A partition is stuck when a part has waited this much longer than the flush timeout of its batch. */
const STUCK_AFTER_MS = 2000;
/** The same, while the window is full or the queue is half full. */
const CROWDED_STUCK_AFTER_MS = 300;
/** How much longer a partition that holds little may wait. */
const HARMLESS_MS = 8000;
/** A delivery this recent shows that its partition flows. */
const FLOWING_MS = 3000;
/** After an outage every partition is behind, so each has this long to show what it does. */
const AFTER_OUTAGE_MS = 1500;

/** Failures that are the same for every tenant of a backend. */
const BACKEND_CAUSES: ReadonlySet<FailureCause | undefined> = new Set<FailureCause>([
  'unreachable',
  'not_tls',
  'not_http1',
  'not_http2',
  'certificate_untrusted',
  'certificate_name_mismatch',
  'client_certificate_required',
]);

export interface PolicyOwner extends Pick<PartitionOwner, 'settings' | 'choosesData' | 'backlogWatch'> {
  readonly reader: QueueReader;
  readonly router: Router | undefined;
}

export class ParkingPolicy {
  /** The exporter's only backend cannot be reached, whatever the tenant. */
  isBackendDown = false;
  outageEndedAt = 0;
  readonly #owner: PolicyOwner;
  /** The tenants that have unread entries in the main store. */
  readonly #unread = new Set<PartitionQueue>();
  /** The unread entries may be of tenants that are not in `#unread`, as after a restart. */
  #hasUnknownTenants: boolean;
  /** When the first of the calls failed that have all failed since. */
  #failingSince = Number.POSITIVE_INFINITY;
  /** The last two partitions to deliver. A slow partition delivers too, so one would not be enough. */
  #delivering: (PartitionQueue | undefined)[] = [];

  constructor(owner: PolicyOwner, hasUnknownTenants: boolean) {
    this.#owner = owner;
    this.#hasUnknownTenants = hasUnknownTenants;
  }

  written(tenant: PartitionQueue): void {
    if (tenant.unread++ === 0) this.#unread.add(tenant);
  }

  read(tenant: PartitionQueue): void {
    if (tenant.unread > 0 && --tenant.unread === 0) this.#unread.delete(tenant);
  }

  forget(partition: PartitionQueue): void {
    if (this.#unread.delete(partition)) this.#hasUnknownTenants = true;
  }

  /** Notes the end of a call. Returns whether its answer is the first after an outage. */
  answered(partition: PartitionQueue, isAnswered: boolean, now: number): boolean {
    const endsOutage = isAnswered && now - this.#failingSince >= FLOWING_MS;
    this.#failingSince = isAnswered ? Number.POSITIVE_INFINITY : Math.min(this.#failingSince, now);
    this.isBackendDown = !this.#owner.router && partition.isFailing && BACKEND_CAUSES.has(partition.failure?.cause);
    if (isAnswered && partition !== this.#delivering[0]) this.#delivering = [partition, this.#delivering[0]];
    if (endsOutage) this.outageEndedAt = now;
    return endsOutage;
  }

  /** Those of the active partitions that should be parked, or should move more of their data to their parking store. */
  toPark(active: ReadonlySet<PartitionQueue>, isCrowded: boolean, now: number): PartitionQueue[] {
    const { reader, settings, choosesData, backlogWatch } = this.#owner;
    if (!reader.windows.some(({ kind, store }) => kind === 'main' && store.hasUnread)) {
      for (const tenant of this.#unread) tenant.unread = 0;
      this.#unread.clear();
      this.#hasUnknownTenants = false;
    }
    const isTenantWaiting = reader.isBlocked && !this.isBackendDown && this.#isTenantWaiting();
    const patienceMs = isCrowded ? CROWDED_STUCK_AFTER_MS : STUCK_AFTER_MS + (settings.batching?.flushTimeout ?? 0);
    const largeBytes = reader.windowBytes / (2 * active.size);
    // A refused backlog is slow to clear, but new data passes it where it is.
    const isPatient = backlogWatch.isSuspicious(now) || now - this.outageEndedAt < AFTER_OUTAGE_MS;
    const certain: PartitionQueue[] = [];
    const stuck = new Set<PartitionQueue>();
    for (const partition of active) {
      const { isFailing, parkedIn, heldBytes } = partition;
      // Calls in flight, or requests that are being searched, can fill the window with nothing waiting behind them.
      const holdsLong = partition.isSlow(now) || partition.turn.isRejected;
      if (reader.isBlocked && !isPatient && !parkedIn && heldBytes >= largeBytes && holdsLong) stuck.add(partition);
      const origin = partition.oldestPart?.origin;
      if (!origin || (origin.window === parkedIn && parkedIn.kind === 'parking')) continue;
      if (isPatient && !isFailing && !parkedIn) continue;
      // A little data that waits for its turn behind others holds up nobody, and would wait longer if it were parked.
      const isHarmless =
        !isFailing && !parkedIn && heldBytes < largeBytes / 4 && (!isCrowded || partition.turn.isQuick);
      const isLate = now - origin.readAt > patienceMs + (isHarmless ? HARMLESS_MS : 0);
      // A flood to a quick backend keeps nothing in memory for long, yet the entries behind it wait on the disk.
      const floods = isTenantWaiting && heldBytes >= largeBytes && now - origin.entry.enqueuedAt > patienceMs;
      // Probing the newest data, dropping and reordering all need the partition's data in a store.
      const needsStore = partition.isPaused || (isFailing && choosesData);
      if (needsStore || (isLate && (parkedIn || origin.window.kind !== 'main'))) certain.push(partition);
      else if (isLate || floods || (isCrowded && isFailing)) stuck.add(partition);
    }
    const othersFlow = stuck.size > 0 && (isTenantWaiting || this.#othersFlow(active, stuck, now));
    return othersFlow ? [...certain, ...stuck] : certain;
  }

  /** Whether a tenant that might be delivered has nothing in memory, since its entries lie behind the full window. */
  #isTenantWaiting(): boolean {
    if (this.#hasUnknownTenants) return true;
    for (const tenant of this.#unread) if (tenant.isIdle && !tenant.isFailing && !tenant.parkedIn) return true;
    return false;
  }

  #othersFlow(active: ReadonlySet<PartitionQueue>, stuck: ReadonlySet<PartitionQueue>, now: number): boolean {
    const { router } = this.#owner;
    if (this.isBackendDown) return false;
    const flows = (partition: PartitionQueue | undefined): boolean =>
      partition !== undefined &&
      !stuck.has(partition) &&
      !partition.isFailing &&
      now - partition.turn.deliveredAt <= FLOWING_MS;
    if (this.#delivering.some(flows)) return true;
    const used = new Set<string>();
    for (const partition of active) if (!partition.isIdle) used.add(partition.destination);
    return !used.has('') && (router?.destinations.some((destination) => !used.has(destination)) ?? false);
  }
}
