// From the `--config` and `--set` flags to a checked plan.
import { type ConfigDocument, formatProblem, valueAt } from '../config/document.ts';
import { loadConfig } from '../config/load.ts';
import type { GivenConfig } from '../contract/gateway.ts';
import { type Planned, planConfig } from '../engine/plan/planner.ts';
import { registry } from '../registry.ts';
import { defaultConfig } from './default-config.ts';

export interface ConfigFlags {
  readonly config?: readonly string[];
  readonly set?: readonly string[];
  /** From an extension that reloads. */
  readonly given?: GivenConfig;
}

export interface ReadConfig extends Planned {
  readonly document: ConfigDocument;
  readonly isDefault: boolean;
}

/** Throws a ConfigError. */
export async function readConfig({ config = [], set = [], given }: ConfigFlags): Promise<ReadConfig> {
  const isDefault = config.length === 0;
  const document = await loadConfig({
    locations: config,
    texts: [
      ...(isDefault ? [{ name: 'the default config', yaml: defaultConfig(process.env) }] : []),
      ...(given ? [...(given.earlier ?? []), given].map((text) => ({ ...text, isRemote: given.isRemote })) : []),
    ],
    sets: set,
    env: process.env,
    // Few configs name a URL, so the HTTP client is loaded only for those.
    download: async (url, limits) => (await import('../net/http/download.ts')).download(url, limits),
  });
  if (isDefault)
    for (const [key, { file }] of document.origins)
      if (file === 'the default config') document.origins.set(key, { file, line: 0 });
  const known = valueAt(document.value, ['service', 'plugins'])
    ? await (await import('../components/plugins/registry.ts')).withPlugins(registry, document)
    : registry;
  return { ...planConfig(document, known), document, isDefault };
}

export function showNotices(document: ConfigDocument): void {
  for (const notice of document.notices) console.error(`sluice: notice: ${formatProblem(notice)}`);
}
