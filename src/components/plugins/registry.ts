// Adds the components of `service::plugins` to the built-in ones.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { messageOf } from '../../base/errors.ts';
import { type ConfigDocument, ConfigError, valueAt } from '../../config/document.ts';
import { section } from '../../config/fields.ts';
import { SERVER_AUTH } from '../../config/network/auth.ts';
import type { Definition, Registry } from '../../contract/definition.ts';
import { type DeliveryKeysConfig, deliveryKeys, deliverySettings } from '../../contract/delivery-keys.ts';
import { typeOf } from '../../contract/kind.ts';
import { SIGNALS } from '../../otlp/signal.ts';
import { lookupProcessor, lookupSchema } from '../processors/lookup/definition.ts';
import { BUILT_IN_SOURCES, source } from '../processors/lookup/sources/definitions.ts';
import { type PluginConfig, pluginsIn } from './module.ts';
import type { Plugin } from './types.ts';

interface LoadedPlugin extends Plugin {
  readonly module: string;
}

const PATH = ['service', 'plugins'];

/** The config keys that the gateway handles for each kind of plugin. A plugin cannot declare them. */
const SHARED_KEYS: Partial<Record<Plugin['kind'], z.ZodRawShape>> = {
  processor: { error_mode: z.enum(['ignore', 'propagate']).default('ignore') },
  exporter: deliveryKeys(),
  'lookup source': { type: z.never(), cache: z.never(), timeout: z.never() },
};

const OWN_FIELDS: Partial<Record<Plugin['kind'], string[]>> = {
  receiver: ['signals'],
  processor: ['signals'],
  exporter: ['signals'],
  extension: ['authenticates'],
};

/** Resolves a path or the name of an installed package, from the working folder, to a file URL. */
function locate(name: string): string {
  try {
    const wanted = /\.[cm]?[jt]s$/.test(name) && !name.startsWith('@') ? resolve(name) : name;
    return pathToFileURL(createRequire(resolve('config')).resolve(wanted)).href;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_PACKAGE_PATH_NOT_EXPORTED')
      throw new Error('its package.json must export it under the condition "default"; or give the path of its file');
    throw new Error(`there is no such file or installed package, looking from ${process.cwd()}`);
  }
}

function configOf({ module, kind, type, keys = {} }: LoadedPlugin, given: Record<string, unknown>): PluginConfig {
  const settings = Object.fromEntries(Object.entries(given).filter(([key]) => key in keys));
  return { module, kind, type, settings };
}

function definitionOf(plugin: LoadedPlugin): Definition {
  const { kind, type, keys, signals = SIGNALS, authenticates } = plugin;
  const common = {
    type,
    summary: 'From a plugin.',
    isFromPlugin: true,
    module: new URL(`./kinds/${kind}.js`, import.meta.url),
    schema: section({ ...keys, ...SHARED_KEYS[kind] }).transform((given, context) => {
      try {
        return structuredClone({ ...configOf(plugin, given), shared: given, header: authenticates?.toLowerCase() });
      } catch {
        context.issues.push({ code: 'custom', message: "its plugin's keys must give plain data", input: given });
        return z.NEVER;
      }
    }),
  };
  if (kind === 'receiver') return { ...common, kind, signals, singleton: true };
  if (kind === 'processor') return { ...common, kind, signals };
  if (kind === 'exporter')
    return {
      ...common,
      kind,
      signals,
      delivery: ({ shared }: { shared: DeliveryKeysConfig }) => ({ ...deliverySettings(shared), encodes: true }),
    };
  return { ...common, kind: 'extension', threads: ['main'], provides: authenticates ? [SERVER_AUTH] : [] };
}

function lookupWith(sources: readonly LoadedPlugin[]): Definition {
  const schema = lookupSchema(sources.map(({ type, keys = {} }) => source(type, 'From a plugin.', keys))).transform(
    (config) => {
      const plugin = sources.find(({ type }) => type === config.source.type);
      return { ...config, plugin: plugin && configOf(plugin, config.source) };
    },
  );
  return {
    ...lookupProcessor,
    schema,
    module: new URL('./kinds/lookup.js', import.meta.url),
    // A plugin's source may use the network.
    offline: (config: z.output<typeof schema>) => (config.plugin ? undefined : lookupProcessor.offline?.(config)),
  };
}

function check(plugin: Plugin, taken: ReadonlySet<string>): void {
  const { kind, type, keys = {}, signals = [] } = plugin;
  if (typeof type !== 'string') throw new Error(`its ${kind} needs a type, which is its name in a config`);
  const name = `${kind} "${type}"`;
  const fields = ['type', 'keys', 'create', ...(OWN_FIELDS[kind] ?? [])];
  const unknown = Object.keys(plugin).find((field) => field !== 'kind' && !fields.includes(field));
  if (unknown)
    throw new Error(`its ${name} has ${unknown}, but takes only ${fields.join(', ')}; create returns the methods`);
  if (typeof plugin.create !== 'function') throw new Error(`its ${name} needs a create function`);
  if (keys instanceof z.ZodType) throw new Error(`the keys of its ${name} must be a plain object, without z.object`);
  if (typeOf(type) !== type) throw new Error(`the name of its ${name} must be letters, digits and underscores`);
  if (taken.has(`${kind} ${type}`)) throw new Error(`there is already a component of that name: ${name}`);
  if (!Array.isArray(signals) || !signals.every((signal) => SIGNALS.includes(signal)))
    throw new Error(`the signals of its ${name} must be a list from ${SIGNALS.join(', ')}`);
  for (const [key, schema] of Object.entries(keys)) {
    if (key in (SHARED_KEYS[kind] ?? {})) throw new Error(`its ${name} cannot have the key ${key}, which is Sluice's`);
    if (!(schema instanceof z.ZodType)) throw new Error(`the key ${key} of its ${name} must be a schema made with z`);
  }
}

/** Throws a ConfigError. A remote config cannot have changed the list: see config/remote.ts. */
export async function withPlugins(registry: Registry, config: ConfigDocument): Promise<Registry> {
  const taken = new Set([
    ...registry.definitions.flatMap(({ kind, type, aliases = [] }) =>
      [type, ...aliases].map((name) => `${kind} ${name}`),
    ),
    ...BUILT_IN_SOURCES.map((type) => `lookup source ${type}`),
  ]);
  const listed = valueAt(config.value, PATH);
  const loaded: LoadedPlugin[] = [];
  const problemsBefore = config.problems.length;
  for (const [index, name] of (typeof listed === 'string' ? listed.split(',') : [listed].flat()).entries()) {
    // The schema of `service` reports an entry that is not valid.
    if (typeof name !== 'string' || name === '') continue;
    const path = [...PATH, index];
    try {
      const module = locate(name.trim());
      for (const plugin of await pluginsIn(module)) {
        check(plugin, taken);
        taken.add(`${plugin.kind} ${plugin.type}`);
        loaded.push({ ...plugin, module });
      }
    } catch (error) {
      config.problem(path, `${name} cannot be loaded: ${messageOf(error)}`);
    }
  }
  // Stop here, or each component of a plugin that failed to load would also be reported as unknown.
  if (config.problems.length > problemsBefore) throw new ConfigError(config.problems);
  const sources = loaded.filter(({ kind }) => kind === 'lookup source');
  const definitions = [
    ...registry.definitions.map((each) =>
      each === lookupProcessor && sources.length > 0 ? lookupWith(sources) : each,
    ),
    ...loaded.filter(({ kind }) => kind !== 'lookup source').map(definitionOf),
  ];
  return { ...registry, definitions };
}
