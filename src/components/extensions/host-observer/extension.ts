// Polls /proc for the sockets that listen on this host, and reports each as an endpoint.
import type { Timer } from '../../../base/clock.ts';
import { formatEndpoint } from '../../../base/endpoint.ts';
import { describeFileError } from '../../../base/file-error.ts';
import { type Endpoint, EndpointWatchers, endpointOf, type Observer } from '../../../contract/discovery.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { type ListeningSocket, listeningIn, ownersOf, type SocketOwner } from './proc.ts';

const LOOPBACK_OF: Readonly<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };
const UNKNOWN: SocketOwner = { name: '', command: '' };

export const create: CreateExtension<Config, Observer> = (config, { id, clock, log, status }) => {
  const proc = process.env.HOST_PROC || '/proc';
  const watchers = new EndpointWatchers();
  let owners = new Map<string, SocketOwner>();
  let timer: Timer | undefined;
  let isStopped = false;

  function endpointAt({ transport, address, port, inode }: ListeningSocket): Endpoint {
    const host = LOOPBACK_OF[address] ?? address;
    const { name, command } = owners.get(inode) ?? UNKNOWN;
    const details = { process_name: name, command, is_ipv6: host.includes(':'), host, port, transport };
    return endpointOf('hostport', `(${id})${host}-${port}-${transport}`, formatEndpoint(host, port), details);
  }

  async function scan(): Promise<void> {
    const sockets = await listeningIn(proc);
    // Finding an owner walks every process, so it is done once for each socket.
    const fresh = new Set(sockets.map(({ inode }) => inode).filter((inode) => !owners.has(inode)));
    const found = fresh.size > 0 ? await ownersOf(proc, fresh) : undefined;
    owners = new Map(sockets.map(({ inode }) => [inode, owners.get(inode) ?? found?.get(inode) ?? UNKNOWN]));
    watchers.report(sockets.map(endpointAt));
  }

  const describeFailure = (error: unknown): string =>
    `cannot read Linux's sockets in ${proc}: ${describeFileError(error)}`;

  function scheduleScan(): void {
    if (isStopped) return;
    timer = clock.after(config.refresh_interval, async () => {
      try {
        await scan();
        status.clear('proc');
      } catch (error) {
        status.fault('proc', describeFailure(error));
        log.warn('The ports cannot be listed, so the last list stands', { reason: describeFailure(error) });
      }
      scheduleScan();
    });
  }

  return {
    watch: (watcher) => watchers.watch(watcher),
    start: () =>
      scan().then(scheduleScan, (error) => {
        throw new Error(describeFailure(error));
      }),
    stop() {
      isStopped = true;
      timer?.cancel();
    },
  };
};
