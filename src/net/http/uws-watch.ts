// uWebSockets.js can neither count nor limit its connections. This file counts the descriptors that nobody else has
// claimed instead, and has node:http take over the ports of uWebSockets.js before those use up their share.
import { DescriptorShare, descriptorLimit, descriptorPool, uncountedDescriptors } from '../../base/descriptors.ts';
import { messageOf } from '../../base/errors.ts';
import type { Logger } from '../../base/telemetry/log.ts';
import type { Listener } from '../ingress.ts';
import { MAX_CONNECTIONS } from '../socket/connection-limit.ts';

/** A smaller pool could be used up between two counts. */
const MIN_POOL = 8192;
const COUNT_MS = 100;
/** Where counting is slow, the pause is this many times as long as the count. */
const PAUSE_FACTOR = 50;

export const hasDescriptorsForUws = (): boolean => descriptorPool() >= MIN_POOL;

const takeOvers = new Set<() => void>();
let watch: { readonly share: DescriptorShare; timer?: NodeJS.Timeout } | undefined;

function count(): void {
  if (!watch) return;
  const { share } = watch;
  const began = performance.now();
  share.held = Math.max(0, share.held + uncountedDescriptors());
  watch.timer = setTimeout(count, Math.max(COUNT_MS, (performance.now() - began) * PAUSE_FACTOR)).unref();
  // The other half is for the connections that come before the next count.
  if (share.held > Math.min(share.allowed / 2, MAX_CONNECTIONS)) for (const takeOver of takeOvers) takeOver();
}

/** `uws` serves until descriptors run short. It then keeps its connections, and `listenWithNode` gets the new ones. */
export function watchedUws(uws: Listener, listenWithNode: () => Promise<Listener>, log: Logger): Listener {
  let successor: Promise<Listener | undefined> | undefined;
  const takeOver = (): void => {
    successor ??= uws
      .stopIntake()
      .then(listenWithNode)
      .then(
        (listener) => {
          const fields = { address: uws.address, limit: descriptorLimit() };
          log.warn('So many files are open that node:http takes over the port, since it can limit connections', fields);
          return listener;
        },
        (error: unknown) => {
          log.error('The port could not be opened again, and takes no new connections', { error: messageOf(error) });
          return undefined;
        },
      );
  };
  const preventTakeOver = (): Promise<Listener | undefined> => (successor ??= Promise.resolve(undefined));
  takeOvers.add(takeOver);
  if (!watch) {
    watch = { share: DescriptorShare.open(MIN_POOL / 2) };
    watch.timer = setTimeout(count, COUNT_MS).unref();
  }
  return {
    address: uws.address,
    engine: uws.engine,
    async stopIntake() {
      await Promise.all([uws.stopIntake(), preventTakeOver().then((listener) => listener?.stopIntake())]);
    },
    async close() {
      if (takeOvers.delete(takeOver) && takeOvers.size === 0) {
        clearTimeout(watch?.timer);
        watch?.share.close();
        watch = undefined;
      }
      await Promise.all([uws.close(), preventTakeOver().then((listener) => listener?.close())]);
    },
  };
}
