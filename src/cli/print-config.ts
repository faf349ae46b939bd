import { stringify } from 'yaml';
import { annotationsOf } from '../config/annotations.ts';
import { isMap, type Path, pathKey } from '../config/document.ts';
import { MASK, maskedUrl } from '../config/remote.ts';
import { serviceSchema } from '../engine/plan/planner.ts';
import { type ConfigFlags, type ReadConfig, readConfig, showNotices } from './read-config.ts';

/** The config as written, merged and expanded. Loading it again gives the same config, apart from what is masked. */
export function shownConfig({ document, components }: ReadConfig, isMasked: boolean): unknown {
  const annotations = Object.values(components).flatMap((declared) =>
    [...declared.values()].flatMap((each) => each.annotations),
  );
  annotations.push(...annotationsOf(serviceSchema, document.value.service, ['service']));
  const secrets = new Set(annotations.filter((each) => each.secret).map((each) => pathKey(each.path)));
  const show = (value: unknown, path: Path): unknown => {
    if (isMasked && secrets.has(pathKey(path))) return MASK;
    if (Array.isArray(value)) return value.map((item, index) => show(item, [...path, index]));
    if (isMap(value))
      return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, show(inner, [...path, key])]));
    if (typeof value !== 'string') return value;
    const text = isMasked ? maskedUrl(value) : value;
    return text.replace(/\$(?=[${])/g, '$$$$');
  };
  return show(document.value, []);
}

export async function printConfig(
  flags: ConfigFlags,
  { mode, format }: { mode: string; format: string },
): Promise<void> {
  const config = await readConfig(flags);
  const shown = shownConfig(config, mode === 'redacted');
  showNotices(config.document);
  process.stdout.write(format === 'json' ? `${JSON.stringify(shown, null, 2)}\n` : stringify(shown, { nullStr: '' }));
}
