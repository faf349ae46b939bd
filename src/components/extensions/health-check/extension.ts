import type { IncomingMessage, ServerResponse } from 'node:http';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { type StuckPartition, worstOf } from '../../../contract/status.ts';
import { type AdminServer, openAdminServer } from '../../../net/http/admin-server.ts';
import type { Config } from './definition.ts';

const stuckAsJson = ({ isParked, since, ...rest }: StuckPartition): object => ({
  ...rest,
  parked: isParked,
  since: new Date(since),
});

export const create: CreateExtension<Config> = (config, context) => {
  const { board, isReady } = context.gateway as GatewayState;
  const upSince = new Date();
  const isLive = (): boolean => worstOf(board.all.values()).state !== 'fatal_error';

  function readiness(): [boolean, string | object] {
    const ready = isReady();
    if (config.response_body) return [ready, config.response_body[ready ? 'healthy' : 'unhealthy']];
    const uptime = `${(Date.now() - upSince.getTime()) / 1000}s`;
    return [ready, { status: ready ? 'Server available' : 'Server not available', upSince, uptime }];
  }

  function status(): [boolean, object] {
    const components = [...board.all].map(([name, { state, time, stuck }]) => {
      const last = board.lastError(name);
      return [
        name,
        {
          state,
          since: new Date(time),
          last_error: last && { error: last.error, time: new Date(last.time) },
          stuck: stuck?.named.map(stuckAsJson),
          stuck_at_least: stuck?.atLeast,
        },
      ];
    });
    const { state } = worstOf(board.all.values());
    return [true, { live: isLive(), ready: isReady(), state, components: Object.fromEntries(components) }];
  }

  const pages = new Map<string, () => [boolean, string | object]>([
    [config.liveness_path, () => [isLive(), { live: isLive() }]],
    [config.status_path, status],
    [config.path, readiness],
  ]);

  function serve(request: IncomingMessage, response: ServerResponse): void {
    // As in the Collector, a path of / stands for every path.
    const page = pages.get(request.url?.split('?')[0] ?? '') ?? pages.get(config.path === '/' ? '/' : '');
    const [isGood, body] = page?.() ?? [false, `404 not found; try ${[...pages.keys()].join(', ')}\n`];
    const type = typeof body === 'string' ? 'text/plain; charset=utf-8' : 'application/json';
    response
      .writeHead(isGood ? 200 : page ? 503 : 404, { 'content-type': type, ...config.response_headers })
      .end(typeof body === 'string' ? body : JSON.stringify(body));
  }

  let server: AdminServer | undefined;
  return {
    async start() {
      server = await openAdminServer(config, serve);
      context.log.info('Serving health checks', { address: server.address });
    },
    stop: () => server?.close(),
  };
};
