// Watches the Kubernetes API, and reports the endpoints of the objects that the config asks for.
import { type Connection, connectionFor, inCluster } from '../../../clients/kubernetes/connection.ts';
import { type KubernetesObject, Watch } from '../../../clients/kubernetes/watch.ts';
import { type Endpoint, EndpointWatchers, type Observer } from '../../../contract/discovery.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { type ObservedObject, ofIngress, ofNode, ofPod, ofService } from './objects.ts';

const TIMEOUT_MS = 30_000;

interface Collection {
  readonly path: string;
  readonly fieldSelector?: string;
  endpointsOf(object: ObservedObject, id: string): Endpoint[];
}

/** The part of a Kubernetes object that is kept in memory. */
interface Digest extends KubernetesObject {
  readonly endpoints: readonly Endpoint[];
}

function connect(config: Config): Connection {
  if (config.auth_type === 'kubeConfig') return connectionFor(config, { KUBECONFIG: process.env.KUBECONFIG });
  if (config.auth_type === undefined) return connectionFor(config);
  if (!process.env.KUBERNETES_SERVICE_HOST)
    throw new Error('auth_type is serviceAccount, but this does not run in a pod');
  return inCluster(process.env);
}

function collectionsOf({ namespaces, node, ...config }: Config): Collection[] {
  const scopes = namespaces.length > 0 ? [...new Set(namespaces)].map((name) => `/namespaces/${name}`) : [''];
  const namespaced = (api: string, plural: string, rest: Omit<Collection, 'path'>): Collection[] =>
    scopes.map((scope) => ({ path: `${api}${scope}/${plural}`, ...rest }));
  return [
    config.observe_pods
      ? namespaced('/api/v1', 'pods', { endpointsOf: ofPod, fieldSelector: node && `spec.nodeName=${node}` })
      : [],
    config.observe_services ? namespaced('/api/v1', 'services', { endpointsOf: ofService }) : [],
    config.observe_ingresses ? namespaced('/apis/networking.k8s.io/v1', 'ingresses', { endpointsOf: ofIngress }) : [],
    config.observe_nodes
      ? { path: '/api/v1/nodes', endpointsOf: ofNode, fieldSelector: node && `metadata.name=${node}` }
      : [],
  ].flat();
}

export const create: CreateExtension<Config, Observer> = (config, { id, clock, log, status }) => {
  const connection = connect(config);
  const watchers = new EndpointWatchers();
  const byPath = new Map<string, readonly Digest[]>();
  const watches = collectionsOf(config).map(
    ({ path, fieldSelector, endpointsOf }) =>
      new Watch<Digest>(connection, clock, {
        path,
        query: fieldSelector ? { fieldSelector } : {},
        timeoutMs: TIMEOUT_MS,
        digest(object) {
          const { name, namespace, resourceVersion, uid } = (object as ObservedObject).metadata;
          return {
            metadata: { name, namespace, resourceVersion },
            endpoints: endpointsOf(object as ObservedObject, `${id}/${uid}`),
          };
        },
        changed(digests) {
          status.clear(path);
          byPath.set(path, digests);
          watchers.report([...byPath.values()].flat().flatMap(({ endpoints }) => endpoints));
        },
        failed(reason) {
          status.fault(path, `cannot watch ${path}: ${reason}`);
          log.warn('Kubernetes cannot be watched, so its last state stands', { path, reason });
        },
      }),
  );
  return {
    watch: (watcher) => watchers.watch(watcher),
    start() {
      for (const watch of watches) watch.start(() => {});
    },
    stop() {
      for (const watch of watches) watch.stop();
    },
  };
};
