// Globs as the Collector reads them: *, ?, [a-z], {a,b} and **. Only folders that can hold a match are listed.
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import picomatch from 'picomatch';

const MAX_DEPTH = 64;
const OPTIONS = { dot: true, noextglob: true, nonegate: true, posix: true };

/** Escapes `(`, `)` and `|`, which picomatch would read as the groups of a regular expression. */
const matcher = (glob: string): ((text: string) => boolean) =>
  picomatch(glob.replace(/(?<!\\)[()|]/g, '\\$&'), OPTIONS);

type Step = string | ((name: string) => boolean);

/** Braces are expanded first, since a choice may hold a slash. */
function choicesOf(glob: string): string[] {
  const match = /(?<!\\)\{([^{}]*)\}/.exec(glob);
  if (!match) return [glob];
  const [before, after] = [glob.slice(0, match.index), glob.slice(match.index + match[0].length)];
  return match[1].split(',').flatMap((choice) => choicesOf(before + choice + after));
}

function stepsOf(glob: string): Step[] {
  const names = glob.split('/').filter((name) => name !== '' && name !== '.');
  if (names.at(-1) === '**') names.push('*');
  return names.map((name) => (name !== '**' && /[*?[\\]/.test(name) ? matcher(name) : name));
}

export class Globs {
  readonly #includes: { readonly root: string; readonly steps: readonly Step[] }[];
  readonly #excludes: ((path: string) => boolean)[];
  readonly #failed: (path: string, error: unknown) => void;

  constructor(include: readonly string[], exclude: readonly string[], failed: (path: string, error: unknown) => void) {
    this.#includes = include
      .flatMap(choicesOf)
      .map((glob) => ({ root: glob[0] === '/' ? '/' : '', steps: stepsOf(glob) }));
    this.#excludes = exclude.map(matcher);
    this.#failed = failed;
  }

  /** Returns the matching paths. The caller must check that each is a file: a name with no wildcard may not exist. */
  find(): string[] {
    const found = new Set<string>();
    for (const { root, steps } of this.#includes) this.#walk(root, steps, found, []);
    return [...found].filter((path) => !this.#excludes.some((excludes) => excludes(path) || excludes(resolve(path))));
  }

  /** `folder` is empty or ends in a slash. `links` has the targets of the symbolic links that led to it. */
  #walk(folder: string, steps: readonly Step[], found: Set<string>, links: readonly string[]): void {
    const [step, ...rest] = steps;
    const visit = (name: string): void => {
      if (rest.length === 0) found.add(folder + name);
      else this.#walk(`${folder}${name}/`, rest, found, links);
    };
    if (step === '**') {
      this.#walk(folder, rest, found, links);
      if (folder.split('/').length > MAX_DEPTH) return;
      for (const entry of this.#list(folder)) {
        const path = folder + entry.name;
        const target = entry.isSymbolicLink()
          ? this.#try(path, () => statSync(path).isDirectory() && realpathSync(path))
          : undefined;
        if (entry.isDirectory()) this.#walk(`${path}/`, steps, found, links);
        else if (target && !links.includes(target)) this.#walk(`${path}/`, steps, found, [...links, target]);
      }
    } else if (typeof step === 'string') visit(step);
    else if (step) for (const { name } of this.#list(folder)) if (step(name)) visit(name);
  }

  #list(folder: string) {
    return this.#try(folder, () => readdirSync(folder || '.', { withFileTypes: true })) ?? [];
  }

  #try<T>(path: string, action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      this.#failed(path, error);
      return undefined;
    }
  }
}
