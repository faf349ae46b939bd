// A gateway inside another program.

import { isMainThread } from 'node:worker_threads';
import { SerialQueue } from './base/serial-queue.ts';

export interface GatewayOptions {
  /** What `--config` takes, or the config as an object. Later ones are merged over earlier ones. */
  readonly config: string | object | readonly (string | object)[];
}

export interface Gateway {
  /** Where its receivers listen, with the ports that the system chose for port 0. */
  readonly listeners: readonly { readonly receiver: string; readonly transport: string; readonly address: string }[];
  /** Resolves once it has stopped: with the reason, if it could not go on. */
  readonly stopped: Promise<string | undefined>;
  /** As on SIGHUP, with the same config or another. If it rejects, nothing has changed. */
  reload(config?: GatewayOptions['config']): Promise<void>;
  /** As on SIGTERM. */
  stop(): Promise<void>;
}

function locationsOf(config: GatewayOptions['config']): string[] {
  const all = [config ?? []].flat();
  if (all.length === 0) throw new Error('a gateway needs a config');
  return all.map((each) => (typeof each === 'string' ? each : `yaml:${JSON.stringify(each)}`));
}

/** Resolves when it is ready, or rejects with every problem of the config. It handles no signals, and never exits. */
export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  if (!isMainThread) throw new Error('a gateway must be started on the main thread');
  // Not at the top, since every thread that loads a plugin loads this file.
  const [{ planInWorker }, { Service }] = await Promise.all([
    import('./cli/plan-in-worker.ts'),
    import('./engine/main/service.ts'),
  ]);
  let config = locationsOf(options.config);
  const service = new Service(await planInWorker({ config }), (given) => planInWorker({ config, given }));
  let stop: (reason?: string) => void;
  const asked = new Promise<string | undefined>((resolve) => {
    stop = resolve;
  });
  service.onFatal = (reason) => stop(reason);
  await service.start();
  const stopped = asked.then((reason) => service.stop().then(() => reason));

  async function reloadWith(next: GatewayOptions['config'] | undefined): Promise<void> {
    const earlier = config;
    config = next === undefined ? earlier : locationsOf(next);
    const result = await service.gateway.reload();
    if (result.isApplied) return;
    config = earlier;
    throw new Error(result.reason);
  }

  const reloads = new SerialQueue();
  return {
    get listeners() {
      return service.listeners.all.map(({ receiver, spec, listener: { address } }) => ({
        receiver,
        transport: spec.kind,
        address,
      }));
    },
    stopped,
    reload: (next) => reloads.run(() => reloadWith(next)),
    async stop() {
      stop();
      await stopped;
    },
  };
}
