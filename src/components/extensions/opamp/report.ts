// Builds what the agent reports about the gateway: description, capabilities, health, config and components.
import { createHash } from 'node:crypto';
import { hostname, release, type } from 'node:os';
import { VERSION } from '../../../base/version.ts';
import type { AgentToServer, Attribute, Details } from '../../../clients/opamp/messages.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { Config } from './definition.ts';
import { gatewayHealth } from './health.ts';
import { formatUid } from './uid.ts';

const REPORTS_STATUS = 0x1;
const BITS: Readonly<Record<keyof Config['capabilities'], number>> = {
  // AcceptsRemoteConfig and ReportsRemoteConfig.
  accepts_remote_config: 0x2 | 0x1000,
  reports_effective_config: 0x4,
  accepts_restart_command: 0x400,
  reports_health: 0x800,
  reports_heartbeat: 0x2000,
  reports_available_components: 0x4000,
};

/** The platforms and architectures that the semantic conventions name differently from Node. */
const PLATFORM_NAMES: Readonly<Record<string, string>> = { x64: 'amd64', ia32: 'x86', arm: 'arm32', win32: 'windows' };

export const capabilityBits = ({ capabilities }: Config): number =>
  Object.entries(BITS).reduce(
    (all, [name, bits]) => (capabilities[name as keyof typeof BITS] ? all | bits : all),
    REPORTS_STATUS,
  );

const attributes = (map: Readonly<Record<string, string>>): Attribute[] =>
  Object.entries(map).map(([key, stringValue]) => ({ key, value: { stringValue } }));

function description({ agent_description: own }: Config, gateway: GatewayState, uid: Buffer) {
  const {
    'service.name': name = 'sluice',
    'service.version': version = VERSION,
    'service.instance.id': _,
    ...others
  } = gateway.resource();
  return {
    identifyingAttributes: attributes({
      'service.instance.id': formatUid(uid),
      'service.name': name,
      'service.version': version,
    }),
    nonIdentifyingAttributes: attributes({
      'host.arch': PLATFORM_NAMES[process.arch] ?? process.arch,
      'host.name': hostname(),
      'os.description': `${type()} ${release()}`,
      'os.type': PLATFORM_NAMES[process.platform] ?? process.platform,
      ...(own.include_resource_attributes && others),
      ...own.non_identifying_attributes,
    }),
  };
}

/** The list is long, so only its hash goes out until the server asks. */
function availableComponents(gateway: GatewayState, isAsked: boolean) {
  const components: Record<string, { subComponentMap: Record<string, Details> }> = {};
  for (const { kind, type } of gateway.layout().available) {
    components[`${kind}s`] ??= { subComponentMap: {} };
    components[`${kind}s`].subComponentMap[type] = { metadata: attributes({ 'code.namespace': `sluice ${VERSION}` }) };
  }
  const hash = createHash('sha256').update(JSON.stringify(components)).digest();
  return isAsked ? { components, hash } : { hash };
}

/** Returns the parts of the agent's state that are sent again only when they change. */
export function fullReport(
  config: Config,
  gateway: GatewayState,
  uid: Buffer,
  listsComponents: boolean,
): AgentToServer {
  const { reports_health, reports_effective_config, reports_available_components } = config.capabilities;
  const file = { body: Buffer.from(gateway.effectiveConfig()), contentType: 'text/yaml' };
  return {
    agentDescription: description(config, gateway, uid),
    ...(reports_health && { health: gatewayHealth(gateway) }),
    ...(reports_effective_config && { effectiveConfig: { configMap: { configMap: { '': file } } } }),
    ...(reports_available_components && { availableComponents: availableComponents(gateway, listsComponents) }),
  };
}
