// Merges one YAML text into a config: maps merge deeply, and anything else replaces what was there.
import { isAlias, isScalar, isSeq, isMap as isYamlMap, LineCounter, type Node, parseDocument } from 'yaml';
import { type ConfigDocument, isMap, type Path, pathKey, setKey, type Tree, valueAt } from './document.ts';

/** Aliases can make a small file stand for a huge tree. */
const MAX_VALUES = 200_000;
const MAX_DEPTH = 100;

/** A hint about a tab or a no-break space. The parser's messages do not name them, and an editor does not show them. */
function whitespaceHint(text: string): string {
  const lines = text.split('\n');
  const tab = lines.findIndex((line) => /^ *\t\s*[^\s#]/.test(line));
  if (tab >= 0) return `; line ${tab + 1} is indented with a tab, and YAML takes only spaces`;
  const space = lines.findIndex((line) => /(^ *|:|-)\u00a0/.test(line));
  return space >= 0 ? `; line ${space + 1} has a no-break space where YAML needs a plain one` : '';
}

class Merger {
  readonly #config: ConfigDocument;
  readonly #file: string;
  readonly #lines = new LineCounter();
  readonly #yaml: ReturnType<typeof parseDocument>;
  /** A cache, since the parser walks the whole document to find an alias's anchor. */
  readonly #anchors = new Map<unknown, unknown>();
  readonly #hint: string;
  #values = 0;

  constructor(config: ConfigDocument, file: string, text: string) {
    this.#config = config;
    this.#file = file;
    this.#yaml = parseDocument(text, { lineCounter: this.#lines, prettyErrors: false });
    this.#hint = this.#yaml.errors.length > 0 ? whitespaceHint(text) : '';
  }

  mergeAt(prefix: Path): void {
    const { errors, contents } = this.#yaml;
    for (const error of errors) this.#fail(error.pos[0], `not valid YAML: ${error.message}${this.#hint}`);
    if (errors.length > 0) return;
    if (prefix.length > 0) this.#set(this.#config.value, [], prefix.map(String), contents, 0);
    else if (isYamlMap(contents)) this.#convert(contents, [], this.#config.value);
    else if (contents && !(isScalar(contents) && contents.value === null))
      this.#fail(0, 'a config must be a map, with keys such as receivers and service');
  }

  #fail(offset: number, message: string): void {
    this.#config.problems.push({
      origin: { file: this.#file, line: this.#lines.linePos(offset).line },
      path: [],
      message,
    });
  }

  #set(map: Tree, path: Path, [key, ...deeper]: string[], node: unknown, offset: number): void {
    const here = [...path, key];
    const earlier = valueAt(map, [key]);
    const origin = { file: this.#file, line: this.#file.startsWith('--') ? 0 : this.#lines.linePos(offset).line };
    if (deeper.length === 0 || !isMap(earlier)) this.#config.origins.set(pathKey(here), origin);
    if (deeper.length === 0) setKey(map, key, this.#convert(node, here, earlier));
    else {
      const inner = isMap(earlier) ? earlier : {};
      setKey(map, key, inner);
      this.#set(inner, here, deeper, node, offset);
    }
  }

  #resolve(node: unknown): unknown {
    if (!isAlias(node)) return node;
    const target = this.#anchors.get(node) ?? node.resolve(this.#yaml);
    this.#anchors.set(node, target);
    if (!target) this.#fail(node.range?.[0] ?? 0, `the alias *${node.source} has no anchor before it`);
    return target;
  }

  /** The map's own pairs, and those that the merge key `<<` adds. The map's own take precedence. */
  #pairs(node: unknown, depth: number): Map<string, { key: Node; value: unknown }> {
    const pairs = new Map<string, { key: Node; value: unknown }>();
    if (!isYamlMap(node) || this.#isTooMuch(depth)) return pairs;
    for (const { key, value } of node.items) {
      if (!isScalar(key)) this.#fail((key as Node | null)?.range?.[0] ?? 0, 'a key must be plain text');
      else if (key.value !== '<<') pairs.set(key.source ?? String(key.value), { key, value });
      else {
        const merged = this.#resolve(value);
        for (const source of isSeq(merged) ? merged.items : [merged]) {
          for (const [name, pair] of this.#pairs(this.#resolve(source), depth + 1))
            if (!pairs.has(name)) pairs.set(name, pair);
        }
      }
    }
    return pairs;
  }

  #isTooMuch(depth: number): boolean {
    if (this.#values <= MAX_VALUES && (++this.#values > MAX_VALUES || depth > MAX_DEPTH)) {
      this.#values = MAX_VALUES + 1;
      this.#fail(0, `with its aliases, it has more than ${MAX_VALUES} values or ${MAX_DEPTH} levels`);
    }
    return this.#values > MAX_VALUES;
  }

  #convert(written: unknown, path: Path, earlier: unknown): unknown {
    const node = this.#resolve(written);
    this.#config.texts.delete(pathKey(path));
    if (this.#isTooMuch(path.length)) return null;
    if (isYamlMap(node)) {
      const map = isMap(earlier) ? earlier : {};
      for (const [name, { key, value }] of this.#pairs(node, 0))
        this.#set(map, path, name.split('::'), value, key.range?.[0] ?? 0);
      return map;
    }
    if (isSeq(node)) {
      return node.items.map((item, index) => {
        const line = this.#file.startsWith('--') ? 0 : this.#lines.linePos((item as Node).range?.[0] ?? 0).line;
        this.#config.origins.set(pathKey([...path, index]), { file: this.#file, line });
        return this.#convert(item, [...path, index], undefined);
      });
    }
    if (!isScalar(node)) return null;
    if (node.value !== null && typeof node.value !== 'string')
      this.#config.texts.set(pathKey(path), node.source ?? String(node.value));
    // The Collector's YAML reader takes 1_000 for a number.
    if (node.type === 'PLAIN' && /^\d+(_\d+)+$/.test(String(node.value))) {
      this.#config.texts.set(pathKey(path), String(node.value));
      return Number(String(node.value).replaceAll('_', ''));
    }
    return node.value;
  }
}

/** With a `prefix`, the text is the value of that key. */
export function mergeYaml(config: ConfigDocument, file: string, text: string, prefix: Path = []): void {
  new Merger(config, file, text).mergeAt(prefix);
}
