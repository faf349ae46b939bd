import { parseEndpoint } from '../../../base/endpoint.ts';
import { messageOf } from '../../../base/errors.ts';
import { SerialQueue } from '../../../base/serial-queue.ts';
import type { CreateExtension, StateStorage } from '../../../contract/runtime.ts';
import { clientTlsOptions } from '../../../net/tls/options.ts';
import type { Config } from './definition.ts';

const TIMEOUT_MS = 5000;

export const create: CreateExtension<Config, StateStorage> = (config, context) => {
  const tls = config.tls && !config.tls.insecure ? { ...clientTlsOptions(config.tls), tls: true as const } : {};

  let isStopped = false;
  /** Closes the latest connection, also while it is being made. */
  let disconnect = (): void => {};

  async function connect() {
    const { createClient, RESP_TYPES } = await import('@redis/client');
    if (isStopped) throw new Error('the extension has stopped');
    const client = createClient({
      RESP: 2,
      username: config.username,
      password: config.password || undefined,
      database: config.db,
      socket: {
        ...parseEndpoint(config.endpoint),
        ...tls,
        connectTimeout: TIMEOUT_MS,
        socketTimeout: TIMEOUT_MS,
        reconnectStrategy: false,
      },
    });
    disconnect = () => {
      if (client.isOpen) client.destroy();
    };
    // The 'error' event is ignored, since the command that fails reports the same error.
    await client.on('error', () => {}).connect();
    return client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
  }

  type Client = Awaited<ReturnType<typeof connect>>;
  let client: Client | undefined;
  const commands = new SerialQueue();

  /**
   * Runs a command. It connects on demand, so that only a thread with offsets loads the Redis client, and so that an
   * idle connection can be closed.
   */
  async function run<T>(command: (client: Client) => Promise<T>): Promise<T> {
    try {
      if (!client?.isReady) client = await connect();
      const result = await command(client);
      context.status.clear('redis');
      return result;
    } catch (error) {
      const reason = `Redis at ${config.endpoint}: ${messageOf(error)}`;
      context.status.fault('redis', reason);
      throw new Error(reason);
    }
  }

  const runSerially = <T>(command: (client: Client) => Promise<T>): Promise<T> => commands.run(() => run(command));

  const expiration = config.expiration > 0 ? ({ type: 'PX', value: Math.ceil(config.expiration) } as const) : undefined;
  return {
    state(owner) {
      const named = (key: string): string => ['sluice', config.prefix, owner, key].filter(Boolean).join(':');
      return {
        get: async (key) => (await runSerially((redis) => redis.get(named(key)))) ?? undefined,
        set: async (key, value) => void (await runSerially((redis) => redis.set(named(key), value, { expiration }))),
        delete: async (key) => void (await runSerially((redis) => redis.del(named(key)))),
      };
    },
    stop() {
      isStopped = true;
      disconnect();
    },
  };
};
