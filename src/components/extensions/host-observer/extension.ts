import type { Timer } from '../../../base/clock.ts';
import { formatEndpoint } from '../../../base/endpoint.ts';
import { describeFileError } from '../../../base/file-error.ts';
import { type Endpoint, EndpointWatchers, endpointOf, type Observer } from '../../../contract/discovery.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { type Listening, listeningIn, type Owner, ownersOf } from './proc.ts';

const LOOPBACK_OF: Readonly<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };
const UNKNOWN: Owner = { name: '', command: '' };

export const create: CreateExtension<Config, Observer> = (config, { id, clock, log, status }) => {
  const proc = process.env.HOST_PROC || '/proc';
  const sightings = new EndpointWatchers();
  let owners = new Map<string, Owner>();
  let timer: Timer | undefined;
  let isStopped = false;

  function endpointAt({ transport, address, port, inode }: Listening): Endpoint {
    const host = LOOPBACK_OF[address] ?? address;
    const { name, command } = owners.get(inode) ?? UNKNOWN;
    const details = { process_name: name, command, is_ipv6: host.includes(':'), host, port, transport };
    return endpointOf('hostport', `(${id})${host}-${port}-${transport}`, formatEndpoint(host, port), details);
  }

  async function look(): Promise<void> {
    const sockets = await listeningIn(proc);
    // Finding an owner walks every process, so it is done once for each socket.
    const fresh = new Set(sockets.map(({ inode }) => inode).filter((inode) => !owners.has(inode)));
    const found = fresh.size > 0 ? await ownersOf(proc, fresh) : undefined;
    owners = new Map(sockets.map(({ inode }) => [inode, owners.get(inode) ?? found?.get(inode) ?? UNKNOWN]));
    sightings.report(sockets.map(endpointAt));
  }

  const faultOf = (error: unknown): string => `cannot read Linux's sockets in ${proc}: ${describeFileError(error)}`;

  function lookLater(): void {
    if (isStopped) return;
    timer = clock.after(config.refresh_interval, async () => {
      try {
        await look();
        status.clear('proc');
      } catch (error) {
        status.fault('proc', faultOf(error));
        log.warn('The ports cannot be listed, so the last list stands', { reason: faultOf(error) });
      }
      lookLater();
    });
  }

  return {
    watch: (watcher) => sightings.watch(watcher),
    start: () =>
      look().then(lookLater, (error) => {
        throw new Error(faultOf(error));
      }),
    stop() {
      isStopped = true;
      timer?.cancel();
    },
  };
};
