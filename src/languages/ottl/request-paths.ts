// The `otelcol` paths, which read the request's headers and the sender's identity and address.
import { CLIENT_ADDRESS, identityKey } from '../../contract/auth.ts';
import { type Value, ValueMap } from '../../otlp/view/value.ts';
import type { CompiledExpression } from './functions/signature.ts';
import { getIndexed } from './indexing.ts';
import { OttlError } from './tokens.ts';
import { asText, type Getter } from './values.ts';

const IDENTITY = identityKey('');

/** The part of the request's metadata whose keys start with `prefix`, as a map. */
function metadataGetter(prefix: string, wrap: (text: string) => Value, keys: readonly CompiledExpression[]): Getter {
  const isOwn = (key: string): boolean => key !== CLIENT_ADDRESS && key.startsWith(IDENTITY) === (prefix === IDENTITY);
  const [name, ...rest] = keys.map(({ get }) => get);
  if (!name)
    return ({ metadata }) =>
      ValueMap.of(
        Object.keys(metadata).flatMap((key) => (isOwn(key) ? [[key.slice(prefix.length), wrap(metadata[key])]] : [])),
      );
  return (frame) => {
    const key = prefix + asText(name(frame)).toLowerCase();
    const isThere = Object.hasOwn(frame.metadata, key) && isOwn(key);
    return isThere ? (getIndexed(wrap(frame.metadata[key]), rest, frame) ?? null) : null;
  };
}

export function requestPath(path: string, keys: readonly CompiledExpression[], at: number): Getter {
  // Each header is a list, as in the Collector, though the listener has joined any repeats.
  if (/^otelcol\.(client|grpc)\.metadata$/.test(path)) return metadataGetter('', (text) => [text], keys);
  if (path === 'otelcol.client.auth.attributes') return metadataGetter(IDENTITY, (text) => text, keys);
  if (path === 'otelcol.client.addr' && keys.length === 0) return ({ metadata }) => metadata[CLIENT_ADDRESS] ?? null;
  throw new OttlError(
    'the otelcol paths are client.metadata, grpc.metadata, client.auth.attributes and client.addr',
    at,
  );
}
