// Replaces `${scheme:value}` in a merged config, by the Collector's rules, and then `$$` by `$`.
import { parse } from 'yaml';
import { type ConfigDocument, isMap, type Path, pathKey, setKey } from './document.ts';
import { type ProviderContext, retrieve } from './providers.ts';

const MAX_ROUNDS = 1000;
const MAX_CHARS = 16 * 1024 * 1024;

/** The first innermost reference that is not escaped, as [start, end). */
function findReference(text: string): [number, number] | undefined {
  let from = 0;
  for (let close = text.indexOf('}'); close >= 0; close = text.indexOf('}', from)) {
    const open = from + text.slice(from, close).lastIndexOf('${');
    if (open >= from) {
      let dollars = 0;
      while (text[open - 1 - dollars] === '$') dollars++;
      if (dollars % 2 === 0) return [open, close + 1];
    }
    from = close + 1;
  }
  return undefined;
}

function asYaml(text: string): unknown {
  try {
    const value: unknown = parse(text, { merge: true, logLevel: 'error' });
    return typeof value === 'string' ? text : value;
  } catch {
    return text;
  }
}

class Expander {
  readonly #config: ConfigDocument;
  readonly #providers: ProviderContext;
  #rounds = 0;

  constructor(config: ConfigDocument, providers: ProviderContext) {
    this.#config = config;
    this.#providers = providers;
  }

  async value(value: unknown, path: Path, isWritten: boolean): Promise<unknown> {
    if (Array.isArray(value) || isMap(value)) {
      for (const [key, inner] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
        setKey(value, key, await this.value(inner, [...path, key], isWritten));
      }
      return value;
    }
    if (typeof value !== 'string') return value;
    if (!isWritten) return this.#text(value, path);
    this.#rounds = 0;
    try {
      return await this.#text(value, path);
    } catch (error) {
      this.#config.problem(path, (error as Error).message);
      return value;
    }
  }

  async #text(start: string, path: Path): Promise<unknown> {
    let text = start;
    for (let found = findReference(text); found; found = findReference(text)) {
      if (++this.#rounds > MAX_ROUNDS || text.length > MAX_CHARS)
        throw new Error('its references keep expanding; one may refer to itself');
      const [open, end] = found;
      const retrieved = await this.#retrieve(text.slice(open + 2, end - 1), path);
      const isWhole = end - open === text.length;
      text = text.slice(0, open) + retrieved + text.slice(end);
      const typed = isWhole ? asYaml(text) : text;
      if (typeof typed === 'string') continue;
      this.#config.texts.set(pathKey(path), text.replaceAll('$$', '$'));
      return this.value(typed, path, false);
    }
    return text.replaceAll('$$', '$');
  }

  async #retrieve(reference: string, path: Path): Promise<string> {
    if (reference.includes('$')) throw new Error(`\${${reference}} has a $ inside it`);
    const location = reference.includes(':') ? reference : `env:${reference}`;
    const text = await retrieve(location, this.#providers);
    if (text === undefined) this.#config.notice(path, `the environment variable ${location.slice(4)} is not set`);
    return text ?? '';
  }
}

export async function expand(config: ConfigDocument, providers: ProviderContext): Promise<void> {
  await new Expander(config, providers).value(config.value, [], true);
}
