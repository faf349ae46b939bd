// Finds backends by polling DNS for a name's addresses or SRV records.

import { formatEndpoint } from '../../../base/endpoint.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';
import { resolveHost, resolveService } from '../../../net/socket/dns.ts';
import type { Config } from './definition.ts';
import { polling, type ResolverListener } from './resolver.ts';

export function dnsResolver(
  config: NonNullable<Config['resolver']['dns']>,
  context: Context,
  listener: ResolverListener,
): Lifecycle {
  const { hostname, server, port = '4317' } = config;
  // An answer that comes after the timeout is still used, so only the stop cancels a query.
  const stopping = new AbortController();
  const { signal } = stopping;
  const poller = polling(config, context, listener, async () =>
    // An SRV target keeps its name, and so its keys, when its address changes.
    config.record_type === 'SRV'
      ? (await resolveService(hostname, server, signal)).map((target) => formatEndpoint(target.name, target.port))
      : (await resolveHost(hostname, server, signal)).map((address) => formatEndpoint(address, Number(port))),
  );
  return {
    start: poller.start,
    async stop() {
      await poller.stop?.();
      stopping.abort();
    },
  };
}
