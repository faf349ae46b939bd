// Connections to a cluster's brokers, and which of them leads each partition.
//
// The client library gives the connection, TLS, SASL and the wire format of requests. Its producer and consumer are not
// used: they do not check a batch's CRC or bound its inflation, have no zstd on Node 20, and cannot pause a partition.

import { setMaxListeners } from 'node:events';
import {
  apiVersionsV3,
  Connection,
  type ConnectionOptions,
  metadataV9,
  offsetFetchV8,
  ResponseError,
} from '@platformatic/kafka';
import { LRUCache } from 'lru-cache';
import { backoffMs } from '../../base/backoff.ts';
import { parseEndpoint } from '../../base/endpoint.ts';
import { within } from '../../base/wait.ts';
import type { Context } from '../../contract/runtime.ts';
import type { ClientConfig } from './config.ts';
import { connectionOptions } from './connection-options.ts';
import { BrokerError, explain, isConnectionClosed } from './errors.ts';
import type { TopicPartition } from './names.ts';

export interface BrokerAddress {
  readonly host: string;
  readonly port: number;
}

export interface TopicMetadata {
  /** For each partition, the ID of the broker that leads it, or -1 while it has no leader. */
  readonly leaders: readonly number[];
  readonly error?: BrokerError;
}

/** A broker answers a connection's requests in order, so each kind of slow request has its own connections. */
export type Channel = 'control' | 'group' | 'data' | `data ${number}`;

const MAX_TOPICS = 10_000;
const MAX_BACKOFF_MS = 5000;
const REQUEST_TIMEOUT_MS = 30_000;
/** How long a rebalance waits for the members to store their messages in flight and join again. */
export const REBALANCE_TIMEOUT_MS = 60_000;

/** The client library would wait for ever for a broker that has gone silent. */
async function withTimeout<T>(work: Promise<T>, ms: number): Promise<T> {
  if (!(await within(work, ms))) throw new Error(`no answer within ${ms / 1000}s`);
  return work;
}

export class Cluster {
  readonly #config: ClientConfig;
  readonly #options: ConnectionOptions;
  readonly #connections = new Map<string, { connection: Connection; ready: Promise<void> }>();
  readonly #topics: LRUCache<string, TopicMetadata>;
  readonly #lookups = new Map<string, Promise<TopicMetadata>>();
  #brokers = new Map<number, BrokerAddress>();
  /** The broker that answered last. */
  #lastAnswered: BrokerAddress | undefined;
  readonly #closing = new AbortController();
  /** Aborts at `close`. */
  readonly closed: AbortSignal = this.#closing.signal;

  constructor(config: ClientConfig, context: Context) {
    this.#config = config;
    setMaxListeners(0, this.closed);
    this.#options = connectionOptions(config, context);
    this.#topics = new LRUCache({ max: MAX_TOPICS, ttl: Math.ceil(config.metadata.refresh_interval) });
  }

  /** The caller must check the error codes in the answer. Any other failure closes the connection. */
  async request<T>(
    to: BrokerAddress | number,
    channel: Channel,
    send: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const address = typeof to === 'number' ? this.#brokers.get(to) : to;
    if (!address) throw new Error('the partition has no leader');
    const key = `${channel} ${address.host}:${address.port}`;
    const entry = this.#connections.get(key) ?? this.#connect(key, address);
    try {
      await entry.ready;
      return await withTimeout(
        send(entry.connection),
        REQUEST_TIMEOUT_MS + (channel === 'group' ? REBALANCE_TIMEOUT_MS : 0),
      );
    } catch (error) {
      if (error instanceof ResponseError) return error.response as T;
      this.#drop(key, entry.connection);
      // A broker that wants a login just closes the connection of a client that has not logged in.
      const hint = isConnectionClosed(error) && !this.#options.sasl ? '; if it always is, check tls and auth' : '';
      throw new Error(`broker ${address.host}:${address.port}: ${explain(error)}${hint}`, { cause: error });
    }
  }

  /** Tries one broker after another until one answers. */
  async requestAny<T>(send: (connection: Connection) => Promise<T>): Promise<T> {
    const known = [
      this.#lastAnswered ?? [],
      [...this.#brokers.values()],
      this.#config.brokers.map(parseEndpoint),
    ].flat();
    let failure: unknown;
    for (const address of new Map(known.map((each) => [`${each.host}:${each.port}`, each])).values()) {
      try {
        const answer = await this.request(address, 'control', send);
        this.#lastAnswered = address;
        return answer;
      } catch (error) {
        this.#lastAnswered = undefined;
        failure = error;
      }
    }
    throw failure;
  }

  /** Fetches the metadata of these topics. With null, it fetches that of all topics except Kafka's internal ones. */
  async describe(names: string[] | null, creates = false): Promise<Map<string, TopicMetadata>> {
    const answer = await this.requestAny((connection) => metadataV9.api.async(connection, names, creates));
    if (answer.brokers.length > 0) this.#brokers = new Map(answer.brokers.map((broker) => [broker.nodeId, broker]));
    const topics = new Map<string, TopicMetadata>();
    for (const { name, errorCode, partitions, isInternal } of answer.topics) {
      if (!name || (isInternal && !names)) continue;
      const leaders = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex).map((each) => each.leaderId);
      topics.set(name, { leaders, error: errorCode ? new BrokerError(errorCode, `topic ${name}`) : undefined });
      if (!errorCode) this.#topics.set(name, { leaders });
    }
    return topics;
  }

  /** A topic's leaders, remembered until `forget`. Throws when the topic cannot be used. */
  async leaders(name: string, creates = false): Promise<readonly number[]> {
    const topic = this.#topics.get(name) ?? (await (this.#lookups.get(name) ?? this.#lookUp(name, creates)));
    if (topic.error) throw topic.error;
    return topic.leaders;
  }

  async leaderOf({ topic, partition }: TopicPartition): Promise<number> {
    return (await this.leaders(topic))[partition] ?? -1;
  }

  forget(topic: string): void {
    this.#topics.delete(topic);
  }

  backoffMs(failures: number): number {
    const { backoff } = this.#config.metadata.retry;
    const policy = {
      initialInterval: backoff,
      maxInterval: Math.max(backoff, MAX_BACKOFF_MS),
      randomizationFactor: 0.2,
    };
    return backoffMs(policy, failures, Math.random());
  }

  close(): void {
    this.#closing.abort();
    for (const [key, { connection }] of this.#connections) this.#drop(key, connection);
  }

  #lookUp(name: string, creates: boolean): Promise<TopicMetadata> {
    const lookup = this.describe([name], creates)
      .then((topics) => topics.get(name) ?? { leaders: [] })
      .finally(() => this.#lookups.delete(name));
    this.#lookups.set(name, lookup);
    return lookup;
  }

  #connect(key: string, { host, port }: BrokerAddress): { connection: Connection; ready: Promise<void> } {
    if (this.closed.aborted) throw new Error('the gateway is stopping');
    const { tls } = this.#options;
    const connection = new Connection(this.#config.client_id, {
      ...this.#options,
      // Proxies in front of brokers route by this name, which may not be an IP address.
      tlsServerName: tls && !tls.servername && !/^[\d.]+$|:/.test(host),
    });
    const drop = (): void => this.#drop(key, connection);
    connection.on('error', drop).on('close', drop);
    const entry = { connection, ready: withTimeout(this.#open(connection, host, port), this.#config.dial_timeout) };
    this.#connections.set(key, entry);
    return entry;
  }

  async #open(connection: Connection, host: string, port: number): Promise<void> {
    await connection.connect(host, port);
    const { apiKeys } = await apiVersionsV3.api.async(connection, 'sluice', '1').catch((cause) => {
      throw new Error('it did not answer as Kafka does; check the port, tls and auth', { cause });
    });
    // Of all requests that Sluice sends, this one needs the newest broker.
    const { key, version } = offsetFetchV8.api;
    if (!apiKeys.some((api) => api.apiKey === key && api.maxVersion >= version))
      throw new Error('it is older than Kafka 3.0');
  }

  #drop(key: string, connection: Connection): void {
    if (this.#connections.get(key)?.connection === connection) this.#connections.delete(key);
    // The client library ends a `connect` only on an error.
    connection.socket?.destroy(connection.status === 'connecting' ? new Error('it is no longer wanted') : undefined);
  }
}
