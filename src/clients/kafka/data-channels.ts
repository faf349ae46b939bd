// Chooses a connection for each Produce request. A broker answers one connection's requests in order, so a topic that
// waits for its replicas would hold up every other topic on its connection.
import type { Channel } from './cluster.ts';

/** For each broker. Past this, topics share the connection that has the fewest of them. */
const MAX_CHANNELS = 8;

export class DataChannels {
  /** The topics with requests in flight, by broker. A topic keeps its connection meanwhile, which keeps its order. */
  readonly #busy = new Map<number, Map<string, { index: number; requests: number }>>();

  async use<T>(broker: number, topic: string, send: (channel: Channel) => Promise<T>): Promise<T> {
    const topics = this.#busy.get(broker) ?? new Map<string, { index: number; requests: number }>();
    let own = topics.get(topic);
    if (!own) {
      const loads = new Array<number>(MAX_CHANNELS).fill(0);
      for (const { index } of topics.values()) loads[index]++;
      own = { index: loads.indexOf(Math.min(...loads)), requests: 0 };
      this.#busy.set(broker, topics.set(topic, own));
    }
    own.requests++;
    try {
      return await send(`data ${own.index}`);
    } finally {
      if (--own.requests === 0) topics.delete(topic);
      if (topics.size === 0) this.#busy.delete(broker);
    }
  }
}
