// Turns each kind of Kubernetes object into endpoints. `id` identifies the object, and is the prefix of the IDs of its
// containers, ports and paths.

import { formatEndpoint } from '../../../base/endpoint.ts';
import type { KubernetesObject } from '../../../clients/kubernetes/watch.ts';
import { type Endpoint, endpointOf, type ObjectDetails, type Texts } from '../../../contract/discovery.ts';

export interface ObservedObject extends KubernetesObject {
  readonly metadata: KubernetesObject['metadata'] & {
    readonly uid: string;
    readonly labels?: Texts;
    readonly annotations?: Texts;
  };
}

interface Container {
  readonly name: string;
  readonly image?: string;
  readonly ports?: readonly { readonly name?: string; readonly containerPort: number; readonly protocol?: string }[];
}

interface ContainerStatus {
  readonly name: string;
  readonly containerID?: string;
  readonly state?: { readonly running?: { readonly startedAt?: string } };
}

interface Pod extends ObservedObject {
  readonly spec?: { readonly containers?: readonly Container[]; readonly initContainers?: readonly Container[] };
  readonly status?: {
    readonly phase?: string;
    readonly podIP?: string;
    readonly containerStatuses?: readonly ContainerStatus[];
    readonly initContainerStatuses?: readonly ContainerStatus[];
  };
}

interface Service extends ObservedObject {
  readonly spec?: { readonly type?: string; readonly clusterIP?: string };
}

interface Node extends ObservedObject {
  readonly status?: {
    readonly addresses?: readonly { readonly type: string; readonly address: string }[];
    readonly daemonEndpoints?: { readonly kubeletEndpoint?: { readonly Port?: number } };
  };
}

interface Ingress extends ObservedObject {
  readonly spec?: {
    readonly tls?: readonly { readonly hosts?: readonly string[] }[];
    readonly rules?: readonly {
      readonly host?: string;
      readonly http?: { readonly paths?: readonly { readonly path?: string }[] };
    }[];
  };
}

const detailsOf = ({ name, namespace, uid, labels, annotations }: ObservedObject['metadata']): ObjectDetails => ({
  name,
  namespace: namespace ?? '',
  uid,
  labels: labels ?? {},
  annotations: annotations ?? {},
});

export function ofPod({ metadata, spec, status }: Pod, id: string): Endpoint[] {
  const host = status?.podIP;
  if (!host || status.phase !== 'Running') return [];
  const pod = detailsOf(metadata);
  // An init container that still runs is a sidecar.
  const statuses = [...(status.containerStatuses ?? []), ...(status.initContainerStatuses ?? [])];
  const parts = [...(spec?.containers ?? []), ...(spec?.initContainers ?? [])].flatMap(({ name, image, ports }) => {
    const { state, containerID = '' } = statuses.find((each) => each.name === name) ?? {};
    if (!state?.running) return [];
    const container = {
      host,
      pod,
      container_name: name,
      container_image: image ?? '',
      container_id: containerID.replace(/^.*:\/\//, ''),
    };
    const startedAt = Date.parse(state.running.startedAt ?? '') || undefined;
    return [
      { ...endpointOf('pod.container', `${id}/${name}`, host, container), startedAt },
      ...(ports ?? []).map(({ name = '', containerPort: port, protocol = 'TCP' }) => {
        const details = { ...container, name, port, protocol, transport: protocol };
        return endpointOf(
          'port',
          `${id}/${name}(${port}${protocol === 'TCP' ? '' : `/${protocol}`})`,
          formatEndpoint(host, port),
          details,
        );
      }),
    ];
  });
  return [endpointOf('pod', id, host, { ...pod, host }), ...parts];
}

export function ofService({ metadata, spec }: Service, id: string): Endpoint[] {
  const details = {
    ...detailsOf(metadata),
    service_type: spec?.type ?? 'ClusterIP',
    cluster_ip: spec?.clusterIP ?? '',
  };
  return [endpointOf('k8s.service', id, `${details.name}.${details.namespace}.svc.cluster.local`, details)];
}

export function ofNode({ metadata, status }: Node, id: string): Endpoint[] {
  const address = (type: string): string => status?.addresses?.find((each) => each.type === type)?.address ?? '';
  // The first of these addresses that the node has becomes the endpoint's target.
  const addresses = {
    internal_ip: address('InternalIP'),
    internal_dns: address('InternalDNS'),
    hostname: address('Hostname'),
    external_ip: address('ExternalIP'),
    external_dns: address('ExternalDNS'),
  };
  const port = status?.daemonEndpoints?.kubeletEndpoint?.Port ?? 0;
  const details = { ...detailsOf(metadata), ...addresses, kubelet_endpoint_port: port };
  return [endpointOf('k8s.node', id, Object.values(addresses).find(Boolean) ?? '', details)];
}

export function ofIngress({ metadata, spec }: Ingress, id: string): Endpoint[] {
  const secured = spec?.tls?.flatMap(({ hosts }) => hosts ?? []) ?? [];
  return (spec?.rules ?? []).flatMap(({ host, http }) => {
    if (!host) return [];
    const scheme = secured.includes(host) || secured.includes(host.replace(/^[^.]+/, '*')) ? 'https' : 'http';
    return (http?.paths ?? []).map(({ path = '' }) =>
      endpointOf('k8s.ingress', `${id}/${host}${path}`, `${scheme}://${host}${path}`, {
        ...detailsOf(metadata),
        scheme,
        host,
        path,
      }),
    );
  });
}
