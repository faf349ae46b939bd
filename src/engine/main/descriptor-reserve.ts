// Works out how many file descriptors a config needs apart from its senders' connections, and keeps them from those.
import { descriptorLimit, HOW_TO_RAISE, reserveDescriptors } from '../../base/descriptors.ts';
import type { Logger } from '../../base/telemetry/log.ts';
import type { Plan } from '../plan/plan.ts';

/** Node's own, look-ups, files that are open for a moment, and the connections of extensions and scrapers. */
const BASE = 64;
const FOR_EACH_THREAD = 8;
/** A log has a checkpoint, a segment that is written, and a segment that is read. */
const FOR_EACH_LOG = 3;
const PARKING_LOGS = 32;
/** A queue with tenants has this many pools of consumers: see delivery/consumers.ts. */
const POOLS = 5;
const MIN_SLOW_CALLS = 8;
/** Room for what the plan does not show, such as the brokers of Kafka and the backends of `load_balancing`. */
const SPARE_SHARE = 1 / 8;

interface Needs {
  /** For a gateway that parks only failing tenants. */
  readonly least: number;
  /** For one whose parking logs are all in use. */
  readonly most: number;
  /** The queues that keep tenants apart, over all shards. */
  readonly tenantQueues: number;
}

function needsOf({ sharding, receivers, exporters }: Plan): Needs {
  const listeners = receivers.flatMap(({ listeners }) => listeners).length;
  const threads = sharding.workers + sharding.ingress_threads;
  let least = BASE + FOR_EACH_THREAD * threads + listeners * sharding.ingress_threads;
  let parking = 0;
  let tenantQueues = 0;
  for (const { singleton, deliveries } of exporters) {
    const workers = singleton ? 1 : sharding.workers;
    for (const { queue, metadataKeys, batching } of deliveries.map(({ settings }) => settings)) {
      const hasTenants = metadataKeys.length > 0 || Boolean(batching?.metadataKeys.length);
      const calls = hasTenants ? POOLS * Math.ceil(queue.consumers / workers) : queue.consumers;
      const parkingLogs = queue.storage ? PARKING_LOGS : 0;
      const likelyParkingLogs = hasTenants ? parkingLogs / 2 : 0;
      // The two are a main log and a log of dead letters.
      least += workers * (calls + (queue.storage ? (2 + likelyParkingLogs) * FOR_EACH_LOG : 0));
      parking += workers * (parkingLogs - likelyParkingLogs) * FOR_EACH_LOG;
      if (hasTenants) tenantQueues += workers;
    }
  }
  return { least, most: least + parking, tenantQueues };
}

/**
 * Senders keep half of the limit if the gateway can work with the rest, and an eighth in any case. Returns a
 * function that logs the result.
 */
export function reserveDescriptorsFor(plan: Plan): (log: Logger) => void {
  const limit = descriptorLimit();
  const { least, most, tenantQueues } = needsOf(plan);
  const wanted = Math.min(most + limit * SPARE_SHARE, Math.max(least, limit / 2));
  const reserved = Math.ceil(Math.min(wanted, (limit * 7) / 8));
  reserveDescriptors(reserved, Math.max(MIN_SLOW_CALLS, Math.floor((reserved - most) / (tenantQueues || 1))));
  const fields = { limit, reserved, for_connections_and_files: limit - reserved };
  return (log) => {
    if (reserved >= most) log.info('Open files are limited', fields);
    else log.warn(`The limit on open files is low for this config; ${HOW_TO_RAISE}`, { ...fields, advised: 2 * most });
  };
}
