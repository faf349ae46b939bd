// The default command: runs the gateway, reloads it on SIGHUP, and stops it on SIGTERM or SIGINT.
import { tuneCompiler } from '../base/addon/compiler.ts';
import { tuneGarbageCollector } from '../base/addon/garbage.ts';
import { StartError } from '../base/errors.ts';
import type { GivenConfig } from '../contract/gateway.ts';
import { planInWorker } from './plan-in-worker.ts';
import type { ConfigFlags } from './read-config.ts';
import { ConfigWatcher } from './watch.ts';

/** On Ctrl-C, a terminal signals both npm and us, and npm forwards its signal. Signals this close count as one. */
const SAME_SIGNAL_MS = 1000;

/** Resolves with the exit code when the gateway is asked to stop. Asking again ends the process at once. */
function stopSignal(): Promise<number> {
  let askedAt: number | undefined;
  return new Promise((resolve) => {
    const onSignal = (): void => {
      askedAt ??= Date.now();
      if (Date.now() - askedAt > SAME_SIGNAL_MS) process.exit(130);
      resolve(0);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
}

export async function run(flags: ConfigFlags & { readonly watch?: boolean }): Promise<void> {
  const watch = new ConfigWatcher();
  const read = (given?: GivenConfig) =>
    planInWorker({ ...flags, given }, (files) => {
      watch.files = files;
    });
  // Listen for SIGHUP before starting. With no listener, the signal would end the process.
  let wasAskedEarly = false;
  let reload = (): void => {
    wasAskedEarly = true;
  };
  process.on('SIGHUP', () => reload());
  const [config, { Service }] = await Promise.all([read(), import('../engine/main/service.ts')]);
  if (flags.watch && watch.files.size === 0) throw new StartError('--watch needs a config that comes from a file');
  const service = new Service(config, read);
  const failed = new Promise<number>((resolve) => {
    service.onFatal = () => resolve(1);
  });
  const asked = stopSignal();
  reload = () => void service.gateway.reload();
  if (wasAskedEarly) reload();

  await service.start();
  tuneGarbageCollector();
  tuneCompiler();
  // Shut down in order after an uncaught error, because the shards can still store what they hold.
  process.on('uncaughtException', (error) => service.fatal(error?.stack ?? String(error)));
  if (flags.watch) watch.start(() => service.gateway.reload());
  if (config.isDefault) {
    const hasPage = config.plan.extensions.some(({ id }) => id === 'live_page');
    const page = hasPage ? service.host.extension<{ url: string }>('live_page').url : undefined;
    console.log((await import('./welcome.ts')).welcome(service.listeners.all, process.env.SLUICE_BACKENDS, page));
  }
  const code = await Promise.race([asked, failed]);
  await service.stop().catch((error: unknown) => {
    console.error(error);
    process.exit(1);
  });
  // Exit explicitly, so that a sender's idle connection or a stuck worker cannot keep the process alive.
  setTimeout(() => process.exit(code), 1000);
  process.stderr.write('', () => process.exit(code));
}
