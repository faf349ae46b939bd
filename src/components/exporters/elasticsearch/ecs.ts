// Maps the names of OpenTelemetry's semantic conventions to those of the Elastic Common Schema, where they differ.
import { asString } from '../../../otlp/view/text.ts';
import type { ValueMap } from '../../../otlp/view/value.ts';
import type { DocumentFields } from './fields.ts';

const WORKLOADS = [
  'container',
  'cronjob',
  'daemonset',
  'deployment',
  'job',
  'node',
  'pod',
  'replicaset',
  'statefulset',
];

/** The ECS names of resource attributes. '' marks one that is not copied, because `describeResource` uses it. */
export const RESOURCE_NAMES: ReadonlyMap<string, string> = new Map([
  ...WORKLOADS.map((kind) => [`k8s.${kind}.name`, `kubernetes.${kind}.name`] as const),
  ...['sdk.name', 'sdk.version', 'distro.name', 'distro.version'].map((key) => [`telemetry.${key}`, ''] as const),
  ...Object.entries({
    'cloud.platform': 'cloud.service.name',
    'container.image.tags': 'container.image.tag',
    'deployment.environment': 'service.environment',
    'deployment.environment.name': 'service.environment',
    'host.arch': 'host.architecture',
    'k8s.cluster.name': 'orchestrator.cluster.name',
    'k8s.namespace.name': 'kubernetes.namespace',
    'k8s.pod.uid': 'kubernetes.pod.uid',
    'os.description': 'host.os.full',
    'os.name': 'host.os.name',
    'os.type': 'host.os.platform',
    'os.version': 'host.os.version',
    'process.executable.name': 'process.title',
    'process.executable.path': 'process.executable',
    'process.parent_pid': 'process.parent.pid',
    'process.runtime.name': 'service.runtime.name',
    'process.runtime.version': 'service.runtime.version',
    'service.instance.id': 'service.node.name',
    'telemetry.sdk.language': 'service.language.name',
  }),
]);

export const RECORD_NAMES: ReadonlyMap<string, string> = new Map([
  ['event.name', 'event.action'],
  ['exception.message', 'error.message'],
  ['exception.stacktrace', 'error.stack_trace'],
  ['exception.type', 'error.type'],
  ['http.response.body.size', 'http.response.encoded_body_size'],
]);

const OS_TYPES: ReadonlyMap<string, string> = new Map([
  ['linux', 'linux'],
  ['windows', 'windows'],
  ['darwin', 'macos'],
  ['android', 'android'],
  ['ios', 'ios'],
  ...['aix', 'hpux', 'solaris'].map((name) => [name, 'unix'] as const),
]);

/**
 * Sets the fields that are derived from a resource. Attributes with the same names are set later, and override them.
 */
export function describeResource(fields: DocumentFields, resource: ValueMap): void {
  const text = (key: string): string => asString(resource.get(key));
  const [sdk, language, distro] = ['sdk.name', 'sdk.language', 'distro.name'].map((key) => text(`telemetry.${key}`));
  if (sdk || language || distro)
    fields.set('agent.name', [sdk || 'otlp', language || (distro && 'unknown'), distro].filter(Boolean).join('/'));
  fields.setUnlessBlank('agent.version', text(distro ? 'telemetry.distro.version' : 'telemetry.sdk.version'));
  fields.setUnlessBlank('host.hostname', text('host.name'));
  fields.setUnlessBlank(
    'host.os.type',
    OS_TYPES.get(text('os.name').toLowerCase()) ?? OS_TYPES.get(text('os.type')) ?? '',
  );
}
