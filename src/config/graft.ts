// Copies part of one config document into another, so that problems in the copy still name the original file and line.
import { type ConfigDocument, type Path, pathKey, valueAt } from './document.ts';

export const startsWith = (path: Path, prefix: Path): boolean =>
  prefix.every((step, index) => String(step) === String(path[index]));

function copyUnder<T>(from: ReadonlyMap<string, T>, at: Path, into: Map<string, T>, to: Path): void {
  const prefix = pathKey(at);
  for (const [key, value] of [...from])
    if (key === prefix || key.startsWith(`${prefix}\0`))
      into.set(pathKey([...to, ...key.split('\0').slice(at.length)]), value);
}

/** Returns a copy of the value at `at`, for the caller to put at `to`. `into` gets the copy's origins and texts. */
export function graft(from: ConfigDocument, at: Path, into: ConfigDocument, to: Path): unknown {
  copyUnder(from.origins, at, into.origins, to);
  copyUnder(from.texts, at, into.texts, to);
  return structuredClone(valueAt(from.value, at));
}
