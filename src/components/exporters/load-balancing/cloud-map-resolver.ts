// Finds backends by polling AWS Cloud Map for a service's instances.

import { DiscoverInstancesCommand, ServiceDiscoveryClient } from '@aws-sdk/client-servicediscovery';
import { formatEndpoint } from '../../../base/endpoint.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { polling, type ResolverListener } from './resolver.ts';

/** The most that the API gives; its default is 100. */
const MAX_RESULTS = 1000;

export function cloudMapResolver(
  config: NonNullable<Config['resolver']['aws_cloud_map']>,
  context: Context,
  listener: ResolverListener,
): Lifecycle {
  const { region, endpoint } = config;
  const client = new ServiceDiscoveryClient({ region, endpoint, disableHostPrefix: endpoint !== undefined });
  const query = {
    NamespaceName: config.namespace,
    ServiceName: config.service_name,
    HealthStatus: config.health_status,
    MaxResults: MAX_RESULTS,
  };
  const poller = polling(config, context, listener, async (abortSignal) => {
    const { Instances = [] } = await client.send(new DiscoverInstancesCommand(query), { abortSignal });
    return Instances.flatMap(({ Attributes = {} }) => {
      const host = Attributes.AWS_INSTANCE_IPV4 ?? Attributes.AWS_INSTANCE_IPV6 ?? Attributes.AWS_INSTANCE_CNAME;
      return host ? formatEndpoint(host, config.port ?? Number(Attributes.AWS_INSTANCE_PORT ?? 4317)) : [];
    });
  });
  return {
    start: poller.start,
    async stop() {
      await poller.stop?.();
      client.destroy();
    },
  };
}
