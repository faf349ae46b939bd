// Merges a config that a management server sent, and masks the secrets in the URLs of a config that is shown.
import { type ConfigDocument, isMap, type Path, setKey, valueAt } from './document.ts';
import { mergeYaml } from './merge.ts';

/** Stands for a secret wherever the config is shown. */
export const MASK = '[REDACTED]';

const ENABLED = ['service', 'extensions'];
const PLUGINS = ['service', 'plugins'];
const NOT_MERGED = 'cannot be merged, since the local config has it as text or as a reference; write it out there';

/** Masks a URL's user and password, and the query parameters that are named like a credential. */
export function maskedUrl(text: string): string {
  if (!/^\w+:\/\//.test(text)) return text;
  return text
    .replace(/^(\w+:\/\/)[^/]*@/, `$1${MASK}@`)
    .replace(/([?&][\w.-]+=)[^&#]+/g, (whole, name) =>
      /key|token|secret|pass|sig|auth|credential/i.test(name) ? name + MASK : whole,
    );
}

/** The paths of the values that hold the mask in place of a secret. */
function* maskedIn(value: unknown, path: Path): Generator<Path> {
  if (Array.isArray(value)) for (const [index, item] of value.entries()) yield* maskedIn(item, [...path, index]);
  else if (isMap(value)) for (const [key, inner] of Object.entries(value)) yield* maskedIn(inner, [...path, key]);
  else if (typeof value === 'string' && (value === MASK || (/^\w+:\/\//.test(value) && value.includes(MASK))))
    yield path;
}

/**
 * Like `mergeYaml`, with two exceptions. The text can only add to `service::extensions`, so that the extension which
 * fetched it stays on, and it cannot change `service::plugins`. References are expanded after the merge, so a reference
 * in place of `service` could get around both rules, and is refused.
 */
export function mergeRemote(config: ConfigDocument, file: string, text: string): void {
  const ownService = config.value.service;
  const before = valueAt(config.value, ENABLED);
  const plugins = JSON.stringify(valueAt(config.value, PLUGINS) ?? []);
  const ownMasks = new Set(Array.from(maskedIn(config.value, []), String));
  mergeYaml(config, file, text);
  // An effective config that is edited and sent back would put the mask in place of each secret.
  for (const path of maskedIn(config.value, []))
    if (!ownMasks.has(String(path))) config.problem(path, `is masked as ${MASK}; give its value, or leave the key out`);
  const { service } = config.value;
  const after = valueAt(config.value, ENABLED);
  if (service !== ownService && !isMap(service)) config.problem(['service'], 'must be a map of keys, or be left out');
  else if (service !== ownService && typeof ownService === 'string') config.problem(['service'], NOT_MERGED);
  else if (JSON.stringify(valueAt(config.value, PLUGINS) ?? []) !== plugins)
    config.problem(PLUGINS, 'only a local config may name plugins');
  else if (after === before || !before) return;
  else if (!Array.isArray(before)) config.problem(ENABLED, NOT_MERGED);
  else if (after === null || Array.isArray(after))
    setKey(service as object, 'extensions', [...new Set([...(after ?? []), ...before])]);
  else config.problem(ENABLED, 'must be written as a list in a remote config');
}
