// Chooses the channel for each gRPC call. All tenants share a connection's streams and its flow-control window, so
// calls that hang could use them up. Further calls then go to another channel, with connections of its own.
import type { GrpcClientConfig } from '../../config/network/client.ts';
import { GrpcChannel } from './channel.ts';

const MAX_CHANNELS = 8;
/** A further channel is closed at the first call after it has been unused for this long. */
const IDLE_MS = 60_000;

export class ChannelPool {
  readonly first: GrpcChannel;
  readonly #open: () => GrpcChannel;
  readonly #further: { channel: GrpcChannel; usedAt: number }[] = [];

  constructor(endpoint: string, config: GrpcClientConfig) {
    this.#open = () => new GrpcChannel(endpoint, config);
    this.first = this.#open();
  }

  pick(): GrpcChannel {
    const further = this.#further;
    const last = further.at(-1);
    if (last?.channel.calls === 0 && performance.now() - last.usedAt > IDLE_MS) further.pop()?.channel.close();
    if (!this.first.isCongested || this.first.closed.aborted) return this.first;
    let chosen = further.find(({ channel }) => !channel.isCongested);
    if (!chosen && further.length + 1 < MAX_CHANNELS) {
      chosen = { channel: this.#open(), usedAt: 0 };
      further.push(chosen);
    }
    chosen ??= further.reduce((least, each) => (each.channel.calls < least.channel.calls ? each : least));
    chosen.usedAt = performance.now();
    return chosen.channel;
  }

  close(): void {
    this.first.close();
    for (const { channel } of this.#further) channel.close();
  }
}
