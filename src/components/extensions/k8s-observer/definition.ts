import { z } from 'zod';
import { kubernetesKeys } from '../../../clients/kubernetes/config.ts';
import { goOnly, rule, section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const name = () => z.string().regex(/^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$/, 'is not a Kubernetes name');
const observes = (what: string, isOn = false) => z.boolean().default(isOn).describe(`Gives endpoints of type ${what}.`);

const schema = section({
  auth_type: z
    .enum(['serviceAccount', 'kubeConfig'])
    .optional()
    .describe('Left out, whichever there is: see `kubeconfig`.'),
  ...kubernetesKeys,
  node: name().optional().describe('Only this node, and the pods on it.'),
  namespaces: z.array(name()).default([]).describe('Left out, all.'),
  observe_pods: observes('`pod`, `port` and `pod.container`', true),
  observe_nodes: observes('`k8s.node`'),
  observe_services: observes('`k8s.service`'),
  observe_ingresses: observes('`k8s.ingress`'),
  kube_api_qps: goOnly("tunes Go's Kubernetes client"),
  kube_api_burst: goOnly("tunes Go's Kubernetes client"),
}).check(
  rule(
    '',
    'observes nothing',
    (keys) => keys.observe_pods || keys.observe_nodes || keys.observe_services || keys.observe_ingresses,
  ),
  rule(
    'auth_type',
    'cannot be serviceAccount beside kubeconfig or context',
    (keys) => keys.auth_type !== 'serviceAccount' || !(keys.kubeconfig || keys.context),
  ),
);

export type Config = z.output<typeof schema>;

export const k8sObserverExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'k8s_observer',
  summary: 'Tells `receiver_creator` of pods, their ports and containers, nodes, services and ingresses.',
  provides: ['discovery'],
  threads: ['worker'],
  singleton: true,
  schema,
  module: new URL('./extension.js', import.meta.url),
};
