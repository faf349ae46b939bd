// Reads config text from a file, an environment variable or a URL, for `--config` and for `${scheme:...}`.

import { createReadStream } from 'node:fs';
import { messageOf } from '../base/errors.ts';
import { describeFileError } from '../base/file-error.ts';
import { withSuggestion } from '../base/nearest.ts';
import { filesRead, stampOf } from './stamp.ts';
import { decodeText } from './text.ts';

const MAX_BYTES = 16 * 1024 * 1024;
const FETCH_TIMEOUT_MS = 30_000;
const SCHEMES = ['file', 'env', 'yaml', 'http', 'https'];

/**
 * Fetches the body at an `http:` or `https:` URL. The caller passes it in, because `net/` is a layer above `config/`.
 */
export type Download = (url: string, limits: { maxBytes: number; timeoutMs: number }) => Promise<Buffer>;

/** What the providers need from outside. Without `download`, a URL is an error. */
export interface ProviderContext {
  readonly env: NodeJS.ProcessEnv;
  readonly download?: Download;
}

/** An error whose message names the location already, so that the caller need not put the location before it. */
export class LocationError extends Error {}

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
    throw new LocationError(`cannot read ${path}: ${describeFileError(error)}`);
  }
}

async function readUrl(url: string, download: Download | undefined): Promise<string> {
  if (!download) throw new Error('a URL cannot be fetched here; use a file');
  try {
    return decodeText(await download(url, { maxBytes: MAX_BYTES, timeoutMs: FETCH_TIMEOUT_MS }));
  } catch (error) {
    // A name with several addresses fails with one error for each, inside an error that has no message.
    throw new Error(`cannot fetch it: ${messageOf(error instanceof AggregateError ? error.errors[0] : error)}`);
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

/** Reads the text at `location`, which is `scheme:rest`. Undefined for an environment variable that is not set. */
export async function retrieve(location: string, { env, download }: ProviderContext): Promise<string | undefined> {
  const scheme = schemeOf(location) ?? location.split(':')[0];
  const rest = location.slice(scheme.length + 1);
  if (scheme === 'file') return readFile(rest);
  if (scheme === 'env') return readVariable(rest, env);
  if (scheme === 'yaml') return rest;
  if (scheme === 'http' || scheme === 'https') return readUrl(location, download);
  if (scheme === 'var') throw new LocationError(`a template's parameter is written $\${${location}} in a config`);
  const unknown = `"${scheme}" is not a config scheme`;
  if (rest.startsWith('-'))
    throw new LocationError(`${unknown}; a fallback needs the scheme, as in \${env:${location}}`);
  throw new Error(withSuggestion(unknown, scheme, SCHEMES));
}
