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
/** Room for what the plan does not show, such as the brokers of Kafka and the backends of `load_balancing`. */
const SPARE_SHARE = 1 / 8;

/** `least` is for a gateway that parks nothing, and `most` for one whose parking logs are all in use. */
function needsOf({ sharding, receivers, exporters }: Plan): { least: number; most: number } {
  const listeners = receivers.flatMap(({ listeners }) => listeners).length;
  const threads = sharding.workers + sharding.ingress_threads;
  let least = BASE + FOR_EACH_THREAD * threads + listeners * sharding.ingress_threads;
  let parking = 0;
  for (const { singleton, deliveries } of exporters) {
    const workers = singleton ? 1 : sharding.workers;
    for (const { queue } of deliveries.map(({ settings }) => settings)) {
      // A main log and a log of dead letters.
      least += workers * (queue.consumers + (queue.storage ? 2 * FOR_EACH_LOG : 0));
      if (queue.storage) parking += workers * PARKING_LOGS * FOR_EACH_LOG;
    }
  }
  return { least, most: least + parking };
}

/**
 * Senders keep half of the limit if the gateway can work with the rest, and an eighth in any case. Returns a
 * function that logs the result.
 */
export function reserveDescriptorsFor(plan: Plan): (log: Logger) => void {
  const limit = descriptorLimit();
  const { least, most } = needsOf(plan);
  const wanted = Math.min(most + limit * SPARE_SHARE, Math.max(least, limit / 2));
  const reserved = Math.ceil(Math.min(wanted, (limit * 7) / 8));
  reserveDescriptors(reserved);
  const fields = { limit, reserved, for_connections_and_files: limit - reserved };
  return (log) => {
    if (reserved >= most) log.info('Open files are limited', fields);
    else log.warn(`The limit on open files is low for this config; ${HOW_TO_RAISE}`, { ...fields, advised: 2 * most });
  };
}
