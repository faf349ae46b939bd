// Finds backends by watching the EndpointSlices of a Kubernetes service.

import { formatEndpoint } from '../../../base/endpoint.ts';
import { connectionFor } from '../../../clients/kubernetes/connection.ts';
import { type KubernetesObject, Watch } from '../../../clients/kubernetes/watch.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import type { ResolverListener } from './resolver.ts';

interface EndpointSlice extends KubernetesObject {
  readonly addressType: 'IPv4' | 'IPv6' | 'FQDN';
  readonly endpoints?: readonly Endpoint[] | null;
}

interface Endpoint {
  readonly addresses: readonly string[];
  readonly hostname?: string;
  readonly conditions?: { readonly ready?: boolean | null };
}

/** How long start-up waits for the first list. Data that comes sooner waits in the queue. */
const FIRST_LIST_MS = 2000;

export function k8sResolver(
  config: NonNullable<Config['resolver']['k8s']>,
  { clock }: Context,
  listener: ResolverListener,
): Lifecycle {
  const connection = connectionFor(config);
  const [service, namespace = connection.namespace] = config.service.split('.');

  function use(slices: readonly EndpointSlice[]): void {
    // A dual-stack service lists each pod once for each family, and a pod must be one backend.
    const ipv4 = slices.filter((slice) => slice.addressType === 'IPv4');
    const ready = (ipv4.length > 0 ? ipv4 : slices)
      .flatMap((slice) => slice.endpoints ?? [])
      // The API says to take an unknown state as ready.
      .filter((endpoint) => endpoint.conditions?.ready !== false && endpoint.addresses.length > 0);
    if (config.return_hostnames && ready.some((endpoint) => !endpoint.hostname)) {
      listener.failed('return_hostnames needs pods with host names: a StatefulSet behind its headless service');
      return;
    }
    const hosts = ready.map(({ hostname, addresses }) =>
      config.return_hostnames ? `${hostname}.${service}.${namespace}` : addresses[0],
    );
    listener.found(hosts.flatMap((host) => config.ports.map((port) => formatEndpoint(host, port))));
  }

  const watch = new Watch<EndpointSlice>(connection, clock, {
    path: `/apis/discovery.k8s.io/v1/namespaces/${namespace}/endpointslices`,
    query: { labelSelector: `kubernetes.io/service-name=${service}` },
    timeoutMs: config.timeout,
    changed: use,
    failed: listener.failed,
  });
  return {
    start: () =>
      new Promise((resolve) => {
        const timer = clock.after(FIRST_LIST_MS, resolve);
        watch.start(() => {
          timer.cancel();
          resolve();
        });
      }),
    stop: () => watch.stop(),
  };
}
