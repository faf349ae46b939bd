// Loads a config from all of its sources: files, URLs, texts and `--set`.
import { ConfigDocument, ConfigError } from './document.ts';
import { expand } from './expand.ts';
import { mergeYaml } from './merge.ts';
import { LocationError, type ProviderContext, retrieve, schemeOf } from './providers.ts';
import { mergeRemote } from './remote.ts';

export interface ConfigSources extends ProviderContext {
  /** As given to `--config`: a file, or `scheme:rest`. */
  readonly locations: readonly string[];
  /** YAML texts that are merged after the locations, and so override them. */
  readonly texts?: readonly { readonly name: string; readonly yaml: string; readonly isRemote?: boolean }[];
  /** As given to `--set`. They apply after all locations. */
  readonly sets: readonly string[];
}

/** How to name a location in an error, without the secrets that its text or URL may hold. */
function nameOf(location: string): string {
  const scheme = schemeOf(location);
  if (scheme === 'yaml') return 'yaml:';
  if (scheme === 'file') return location.slice('file:'.length);
  return scheme?.startsWith('http') ? location.replace(/\/\/[^/]*@/, '//').replace(/\?.*/, '') : location;
}

/** Reads, merges and expands. Throws a ConfigError when a source cannot be read; other problems stay in the result. */
export async function loadConfig({
  locations,
  texts = [],
  sets,
  ...providers
}: ConfigSources): Promise<ConfigDocument> {
  const config = new ConfigDocument();
  const sources = [
    ...locations.map((location) => ({ file: nameOf(location), location, merge: mergeYaml })),
    ...texts.map(({ name, yaml, isRemote }) => ({
      file: name,
      location: `yaml:${yaml}`,
      merge: isRemote ? mergeRemote : mergeYaml,
    })),
  ];
  for (const { file, location, merge } of sources) {
    if (!config.origins.has('')) config.origins.set('', { file, line: 0 });
    try {
      const text = await retrieve(schemeOf(location) ? location : `file:${location}`, providers);
      if (text === undefined) throw new Error('the environment variable is not set');
      merge(config, file, text);
    } catch (error) {
      const origin = error instanceof LocationError ? undefined : { file, line: 0 };
      config.problems.push({ origin, path: [], message: (error as Error).message });
    }
  }
  for (const set of sets) {
    const split = set.indexOf('=');
    const key = set.slice(0, Math.max(0, split)).trim();
    if (key) mergeYaml(config, '--set', set.slice(split + 1).trim(), key.split(/\.|::/));
    else
      config.problems.push({
        origin: { file: '--set', line: 0 },
        path: [],
        message: `expected key=value, not "${set}"`,
      });
  }
  if (config.problems.length > 0) throw new ConfigError(config.problems);
  await expand(config, providers);
  return config;
}
