// Splits a request among the buckets and prefixes that its resources name.
import { resourceValues } from '../../../formats/encodings/split-by-key.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { DROP, type Part, split } from '../../../otlp/split.ts';
import type { Config } from './definition.ts';

/** The items of further routes are left unsent, so that one attempt can end within its timeout. */
const MAX_ROUTES = 128;

export interface Route {
  /** '' for the configured bucket or prefix. */
  readonly bucket: string;
  readonly prefix: string;
  readonly part: Part;
}

/** `routeOfItem` has an index into `routes` for each item, or DROP for an item that is left unsent. */
export function routesOf(
  names: Config['resource_attrs_to_s3'],
  signal: Signal,
  whole: Part,
): { routes: Route[]; routeOfItem: Uint16Array } {
  const [buckets, prefixes] = [names.s3_bucket, names.s3_prefix].map((name) =>
    name ? resourceValues(signal, whole.bytes, name) : [],
  );
  const found: Omit<Route, 'part'>[] = [];
  const routeOfItem = new Uint16Array(whole.items);
  for (let i = 0; i < whole.items; i++) {
    const [bucket, prefix] = [buckets[i] ?? '', prefixes[i] ?? ''];
    if (i > 0 && buckets[i] === buckets[i - 1] && prefixes[i] === prefixes[i - 1]) {
      routeOfItem[i] = routeOfItem[i - 1];
      continue;
    }
    const known = found.findIndex((route) => route.bucket === bucket && route.prefix === prefix);
    routeOfItem[i] = known >= 0 ? known : found.length < MAX_ROUTES ? found.push({ bucket, prefix }) - 1 : DROP;
  }
  const parts = split(signal, whole.bytes, routeOfItem, found.length);
  return { routes: found.map((route, index) => ({ ...route, part: parts[index] as Part })), routeOfItem };
}
