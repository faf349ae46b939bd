// The endpoints that an observer extension finds, and how `receiver_creator` hears of them.
import { isDeepStrictEqual } from 'node:util';
import type { Lifecycle } from './lifecycle.ts';

const OBJECT = ['name', 'namespace', 'uid', 'labels', 'annotations'] as const;
const CONTAINER = ['container_name', 'container_id', 'container_image', 'pod'] as const;

/** The variables of each type of endpoint, besides `type`, `id` and `endpoint`. */
export const VARIABLES = {
  hostport: ['process_name', 'command', 'is_ipv6', 'host', 'port', 'transport'],
  pod: [...OBJECT, 'host'],
  port: ['name', 'host', 'port', 'transport', 'protocol', ...CONTAINER],
  'pod.container': ['host', ...CONTAINER],
  'k8s.service': [...OBJECT, 'service_type', 'cluster_ip'],
  'k8s.ingress': [...OBJECT, 'scheme', 'host', 'path'],
  'k8s.node': [
    'name',
    'uid',
    'labels',
    'annotations',
    'hostname',
    'external_ip',
    'internal_ip',
    'external_dns',
    'internal_dns',
    'kubelet_endpoint_port',
  ],
} as const;

export type EndpointType = keyof typeof VARIABLES;
export const ENDPOINT_TYPES = Object.keys(VARIABLES) as EndpointType[];

/** A number is an int. */
export type Detail = string | number | boolean | { readonly [key: string]: Detail };
export type Texts = Readonly<Record<string, string>>;

export type ObjectDetails = Readonly<{
  name: string;
  namespace: string;
  uid: string;
  labels: Texts;
  annotations: Texts;
}>;

export interface Endpoint {
  /** It does not change while the endpoint exists. */
  readonly id: string;
  readonly type: EndpointType;
  /** The variable `endpoint`: an address, with its port if it has one. */
  readonly target: string;
  readonly details: Readonly<Record<string, Detail>>;
  /** When a container started, in milliseconds since the epoch. */
  readonly startedAt?: number;
}

/** Makes an endpoint. The compiler checks that `details` has exactly the variables of its type. */
export const endpointOf = <T extends EndpointType>(
  type: T,
  id: string,
  target: string,
  details: Readonly<Record<(typeof VARIABLES)[T][number], Detail>>,
): Endpoint => ({ id, type, target, details });

type Watcher = (endpoints: readonly Endpoint[]) => void;

/** An extension that provides `discovery`. It runs on the solo worker. */
export interface Observer extends Lifecycle {
  /** Calls `watcher` with all endpoints, now and after each change. Returns a function that ends the watch. */
  watch(watcher: Watcher): () => void;
}

/** Tells watchers of changes. An endpoint that has not changed stays the same object, so they can skip it. */
export class EndpointWatchers {
  #known = new Map<string, Endpoint>();
  readonly #watchers = new Set<Watcher>();

  watch(watcher: Watcher): () => void {
    this.#watchers.add(watcher);
    watcher([...this.#known.values()]);
    return () => this.#watchers.delete(watcher);
  }

  report(endpoints: readonly Endpoint[]): void {
    const before = this.#known;
    const kept = (found: Endpoint, known = before.get(found.id)): Endpoint =>
      known && isDeepStrictEqual(known, found) ? known : found;
    this.#known = new Map(endpoints.map((found) => [found.id, kept(found)]));
    const all = [...this.#known.values()];
    if (all.length === before.size && all.every((each) => before.get(each.id) === each)) return;
    for (const watcher of this.#watchers) watcher(all);
  }
}
