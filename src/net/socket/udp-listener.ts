// Reads UDP datagrams and passes them to their senders' shards, once in each turn of the event loop.
// A UDP sender cannot be paused, so a datagram that does not fit the budget is dropped and counted.
import { createSocket } from 'node:dgram';
import { isIPv4 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { bindAddress, formatEndpoint, parseEndpoint, plainAddress } from '../../base/endpoint.ts';
import type { Address, UdpSpec } from '../../contract/listener.ts';
import { type Claim, type ClaimOwner, Sender } from '../budget-accounts.ts';
import type { Ingress, Listener } from '../ingress.ts';
import { ownedCopy } from '../request/body.ts';
import { bindUdp, listenError } from './bind.ts';
import { kernelDropsOf } from './kernel-drops.ts';

/** The kernel caps it at net.core.rmem_max. */
const SOCKET_BUFFER_BYTES = 8 * 1024 * 1024;
/** Charged for each datagram on top of its size, so that the budget also limits the number of tiny ones. */
const OVERHEAD_BYTES = 64;
const DROPS_POLL_MS = 1000;
/** When the listener stops, it reads what is left in the socket's buffer for at most this long. */
const LINGER_MS = 500;

const NEVER_WAITS: ClaimOwner = { onGranted() {} };

interface Gathered {
  readonly messages: Buffer[];
  readonly peers: Address[];
  size: number;
  readonly claim: Claim;
}

export async function listenUdp({ settings, echoes }: UdpSpec, ingress: Ingress): Promise<Listener> {
  const { host, port } = parseEndpoint(settings.endpoint);
  const fail = (error: unknown): never => {
    throw listenError(`${settings.endpoint} (UDP)`, error);
  };
  const ip = (await bindAddress(host).catch(fail)) ?? '::';
  const socket = createSocket({ type: isIPv4(ip) ? 'udp4' : 'udp6', recvBufferSize: SOCKET_BUFFER_BYTES });
  await bindUdp(socket, settings, ip, port).catch(fail);

  const local = { ip, port: socket.address().port };
  const dropped = ingress.counter('sluice_ingress_dropped_datagrams');
  const { budget } = ingress;
  const account = new Sender(budget.receiver(ingress.receiver), true);
  account.canWait = false;
  const byShard = new Map<number, Gathered>();
  const handOff = (): void => {
    for (const [shard, { messages, peers, size, claim }] of byShard) {
      const datagrams = {
        bytes: ownedCopy(messages, size),
        lengths: messages.map((message) => message.length),
        peers,
        local,
      };
      ingress.datagrams(shard, datagrams, () => budget.release(claim, true));
    }
    byShard.clear();
  };
  const kernelDropped = ingress.counter('sluice_ingress_kernel_dropped_datagrams');
  const readDrops = kernelDropsOf(socket);
  let drops = 0;
  let received = 0;
  let poll: NodeJS.Timeout | undefined;
  const countDrops = (): void => {
    poll = undefined;
    const more = (readDrops() ?? drops) - drops;
    if (more <= 0) return;
    drops += more;
    kernelDropped.value += more;
    ingress.log.warn('The kernel dropped datagrams; a larger net.core.rmem_max lets the socket hold more', {
      datagrams: more,
      buffer_bytes: socket.getRecvBufferSize(),
    });
  };
  socket.on('error', (error) => ingress.log.warn('Reading a datagram failed', { error: error.message }));
  socket.on('message', (message, sender) => {
    received++;
    // The kernel drops only from a full buffer, so there is always a datagram to read after a drop.
    poll ??= setTimeout(countDrops, DROPS_POLL_MS).unref();
    if (echoes && message.length === 1 && message[0] === 0 && sender.port > 0)
      socket.send(message, sender.port, sender.address, () => {});
    if (echoes || message.length === 0) return;
    const bytes = message.length + OVERHEAD_BYTES;
    if (!budget.hasRoom(account, bytes)) {
      dropped.value++;
      ingress.log.warn(
        'Datagrams are dropped, because what came before them is not stored yet; see service::sharding::max_in_flight_mib',
      );
      return;
    }
    if (byShard.size === 0) setImmediate(handOff);
    const peer = { ip: plainAddress(sender.address), port: sender.port };
    const shard = ingress.shardOfSender(peer.ip, peer.port);
    let gathered = byShard.get(shard);
    if (gathered) budget.resize(gathered.claim, gathered.claim.bytes + bytes);
    else {
      gathered = { messages: [], peers: [], size: 0, claim: budget.take(account, bytes, NEVER_WAITS) };
      byShard.set(shard, gathered);
    }
    gathered.messages.push(message);
    gathered.peers.push(peer);
    gathered.size += message.length;
  });

  let isOpen = true;
  const close = (): void => {
    clearTimeout(poll);
    if (isOpen) {
      countDrops();
      socket.close();
    }
    isOpen = false;
    handOff();
  };
  return {
    address: formatEndpoint(local.ip, local.port),
    engine: 'node:dgram',
    async stopIntake() {
      const deadline = Date.now() + LINGER_MS;
      for (let before = -1; received > before && Date.now() < deadline; ) {
        before = received;
        await sleep(5);
      }
      close();
    },
    close,
  };
}
