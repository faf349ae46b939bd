// Loads a plugin's module and creates its components. Each thread does this for itself.
import type { Context as OwnContext } from '../../contract/runtime.ts';
import type { Context, Lifecycle, Plugin } from './types.ts';

/** The config of a component that a plugin defines. */
export interface PluginConfig {
  /** A file URL. */
  readonly module: string;
  readonly kind: Plugin['kind'];
  readonly type: string;
  /** The values of the plugin's own keys. */
  readonly settings: unknown;
}

const KINDS: readonly unknown[] = ['receiver', 'processor', 'exporter', 'extension', 'lookup source'];

const STEP_TIMEOUT_MS = 30_000;

const isPlugin = (value: Partial<Plugin> | undefined): value is Plugin => KINDS.includes(value?.kind);

/** Fails a plugin's step that takes too long. Otherwise it would silently block start-up, or every later reload. */
function withTimeout<T>({ clock }: OwnContext, step: string, result: T): Promise<Awaited<T>> {
  return new Promise((resolve, reject) => {
    const late = `its ${step} has not returned in ${STEP_TIMEOUT_MS / 1000}s; it must not await work that goes on`;
    const timer = clock.after(STEP_TIMEOUT_MS, () => reject(new Error(late)));
    void Promise.resolve(result)
      .then(resolve, reject)
      .finally(() => timer.cancel());
  });
}

export async function pluginsIn(module: string): Promise<Plugin[]> {
  const all = [(await import(module)).default].flat();
  if (all.length > 0 && all.every(isPlugin)) return all;
  throw new Error('its default export must be what defineProcessor and its kin return, or a list of those');
}

function contextFor({ id, log, status }: OwnContext): Context {
  return {
    id,
    log: {
      debug: (message, fields) => log.debug(message, fields),
      info: (message, fields) => log.info(message, fields),
      warn: (message, fields) => log.warn(message, fields),
      error: (message, fields) => log.error(message, fields),
    },
    report: (error) => (error === undefined ? status.clear('plugin') : status.fault('plugin', error)),
  };
}

/** Calls the plugin's `create`. The result must have `method`. `more` is added to the context that the plugin gets. */
export async function instanceOf<Instance extends Lifecycle>(
  { module, kind, type, settings }: PluginConfig,
  context: OwnContext,
  { method, more }: { method?: keyof Instance & string; more?: object },
): Promise<Instance> {
  const plugin = (await pluginsIn(module)).find((each) => each.kind === kind && each.type === type);
  if (!plugin) throw new Error('its module has changed since the gateway started; restart to load it');
  const created = plugin.create(settings as never, { ...contextFor(context), ...more } as never);
  const instance = (await withTimeout(context, 'create', created)) ?? {};
  if (method && typeof (instance as Instance)[method] !== 'function')
    throw new Error(`its create must return an object with a ${method} method`);
  return instance as Instance;
}

export const lifecycleOf = (instance: Lifecycle, context: OwnContext): Required<Lifecycle> => ({
  start: () => withTimeout(context, 'start', instance.start?.()),
  stop: () => withTimeout(context, 'stop', instance.stop?.()),
});
