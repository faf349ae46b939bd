// Where config text comes from, for `--config` and for `${scheme:...}`.

import { createReadStream } from 'node:fs';
import { describeFileError } from '../base/file-error.ts';
import { withSuggestion } from '../base/nearest.ts';
import { filesRead, stampOf } from './stamp.ts';
import { decodeText } from './text.ts';

const MAX_BYTES = 16 * 1024 * 1024;
const FETCH_TIMEOUT_MS = 30_000;
const SCHEMES = ['file', 'env', 'yaml', 'http', 'https'];

async function readBounded(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const parts: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > MAX_BYTES) throw new Error('it is larger than 16 MiB');
    parts.push(chunk);
  }
  return decodeText(Buffer.concat(parts));
}

async function readFile(path: string): Promise<string> {
  filesRead.set(path, stampOf(path));
  try {
    return await readBounded(createReadStream(path));
  } catch (error) {
    throw new Error(`cannot read ${path}: ${describeFileError(error)}`);
  }
}

async function download(url: string): Promise<string> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
    if (!response.ok || !response.body) throw new Error(`the server answered ${response.status}`);
    return await readBounded(response.body);
  } catch (error) {
    const { cause, message } = error as Error;
    throw new Error(`cannot fetch it: ${cause instanceof Error ? cause.message : message}`);
  }
}

function readVariable(reference: string, env: NodeJS.ProcessEnv): string | undefined {
  const split = reference.indexOf(':-');
  const name = split < 0 ? reference : reference.slice(0, split);
  if (!/^[a-zA-Z_]\w*$/.test(name)) throw new Error(`"${name}" is not a valid name for an environment variable`);
  if (Object.hasOwn(env, name)) return env[name];
  return split < 0 ? undefined : reference.slice(split + 2);
}

export const schemeOf = (location: string): string | undefined => /^([A-Za-z][A-Za-z0-9+.-]+):/.exec(location)?.[1];

/** `location` is `scheme:rest`. Undefined for a variable that is not set. */
export async function retrieve(location: string, env: NodeJS.ProcessEnv): Promise<string | undefined> {
  const scheme = schemeOf(location) ?? location.split(':')[0];
  const rest = location.slice(scheme.length + 1);
  if (scheme === 'file') return readFile(rest);
  if (scheme === 'env') return readVariable(rest, env);
  if (scheme === 'yaml') return rest;
  if (scheme === 'http' || scheme === 'https') return download(location);
  if (scheme === 'var') throw new Error(`a template's parameter is written $\${${location}} in a config`);
  const advice = rest.startsWith('-') ? `; a fallback needs the scheme, as in \${env:${location}}` : undefined;
  throw new Error(
    advice
      ? `"${scheme}" is not a config scheme${advice}`
      : withSuggestion(`"${scheme}" is not a config scheme`, scheme, SCHEMES),
  );
}
