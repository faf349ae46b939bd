// The OpAMP agent. It stays connected to the server for as long as this instance of the extension runs.

import { hasCode, messageOf } from '../../../base/errors.ts';
import { pause, within } from '../../../base/wait.ts';
import { HttpStatusError, ReconnectDelays } from '../../../clients/opamp/backoff.ts';
import { type ServerToAgent, serverToAgent } from '../../../clients/opamp/messages.ts';
import type { ClientAuth, HeaderEdit } from '../../../contract/auth.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';
import { clientTlsOptions } from '../../../net/tls/options.ts';
import { NO_METADATA } from '../../../otlp/batch.ts';
import type { Config } from './definition.ts';
import { MessageExchange } from './exchange.ts';
import { Outbox } from './outbox.ts';
import { AgentSession } from './session.ts';
import { httpTransport, type OpampTransport, type TransportOwner, webSocketTransport } from './transports.ts';
import { formatUid } from './uid.ts';

/** Also the HTTP polling interval, if `polling_interval` is 0. */
const HEARTBEAT_MS = 30_000;
/**
 * The wait before a message, so that it carries a whole burst of changes. It also slows down a server that keeps asking
 * for the full state.
 */
const COALESCE_MS = 50;
const DISCONNECT_TIMEOUT_MS = 2000;

type Server = NonNullable<Config['server']['ws']>;

function decode(bytes: Buffer): ServerToAgent {
  try {
    return serverToAgent.decode(bytes);
  } catch (error) {
    throw new Error(`its answer is not an OpAMP message: ${messageOf(error)}`);
  }
}

export class Agent implements Lifecycle {
  readonly #config: Config;
  readonly #context: Context;
  readonly #gateway: GatewayState;
  readonly #server: Server;
  readonly #outbox: Outbox;
  readonly #backoff: ReconnectDelays;
  /** `#stopping` makes the agent send AgentDisconnect. `#ended` aborts whatever is still under way after that. */
  readonly #stopping = new AbortController();
  readonly #ended = new AbortController();
  readonly #cleanUps: (() => void)[] = [];
  #wakeUp = new AbortController();
  #session: AgentSession | undefined;
  #credential: HeaderEdit | undefined;
  #running: Promise<void> | undefined;

  constructor(config: Config, context: Context, gateway: GatewayState) {
    this.#config = config;
    this.#context = context;
    this.#gateway = gateway;
    this.#server = (config.server.ws ?? config.server.http) as Server;
    // Reads the TLS files once here, so that an unreadable one fails the start.
    clientTlsOptions(this.#server.tls);
    this.#outbox = new Outbox(context, this.#changed);
    this.#backoff = new ReconnectDelays(context.clock.random);
  }

  start(): void {
    const begin = (): void => {
      this.#running ??= this.#run();
      this.#changed();
    };
    this.#cleanUps.push(this.#gateway.board.watch(this.#changed), this.#gateway.watchReloads(begin));
    // During a reload, the agent waits for the outcome. Until then the previous instance talks to the server, and this
    // one may still be discarded.
    if (!this.#gateway.isReady()) begin();
  }

  async stop(): Promise<void> {
    for (const cleanUp of this.#cleanUps) cleanUp();
    this.#stopping.abort();
    this.#changed();
    if (this.#running) await within(this.#running, DISCONNECT_TIMEOUT_MS);
    this.#ended.abort();
    this.#outbox.close();
  }

  readonly #changed = (): void => this.#wakeUp.abort();

  async #run(): Promise<void> {
    const { log, status } = this.#context;
    const { signal } = this.#stopping;
    const { host } = new URL(this.#server.endpoint);
    if (this.#config.ppid) this.#watchParent();
    while (!signal.aborted) {
      try {
        await this.#runConnection();
      } catch (error) {
        if (signal.aborted) return;
        if (error instanceof HttpStatusError && error.status === 401 && this.#credential)
          this.#auth?.refused?.(this.#credential);
        const waitMs = this.#backoff.after(error);
        const reason = `OpAMP server ${host}: ${messageOf(error)}`;
        log.warn('The OpAMP server is out of reach; trying again', { reason, after: `${Math.round(waitMs)}ms` });
        status.fault('server', reason);
        await pause(waitMs, signal);
      }
    }
  }

  get #auth(): ClientAuth | undefined {
    return this.#server.auth ? this.#context.extension<ClientAuth>(this.#server.auth) : undefined;
  }

  /** Runs one connection. Returns after AgentDisconnect is sent, and throws if the connection fails before that. */
  async #runConnection(): Promise<void> {
    const [config, context, gateway] = [this.#config, this.#context, this.#gateway];
    this.#session ??= await AgentSession.resume(gateway, { config, context, changed: this.#changed });
    const session = this.#session;
    const exchange = new MessageExchange({ config, context, gateway, session, outbox: this.#outbox });
    const broken = new AbortController();
    const lost = (reason: unknown): void => {
      broken.abort(reason);
      this.#changed();
    };
    let isAnswered = false;
    const transport = await this.#open({
      lost,
      receive: (bytes) => {
        if (broken.signal.aborted || this.#stopping.signal.aborted) return;
        try {
          const message = decode(bytes);
          exchange.receive(message);
          if (message.errorResponse) return;
        } catch (error) {
          return lost(error);
        }
        if (!isAnswered) context.log.info('Connected to the OpAMP server', { instance_uid: formatUid(session.uid) });
        isAnswered = true;
        this.#backoff.reset();
        context.status.clear('server');
        this.#changed();
      },
    });
    try {
      await this.#sendUntilStopped(exchange, transport, broken.signal);
    } finally {
      transport.close();
    }
  }

  async #open(events: Pick<TransportOwner, 'receive' | 'lost'>): Promise<OpampTransport> {
    const { ws, http } = this.#config.server;
    const authorize = async (): Promise<HeaderEdit | undefined> => {
      this.#credential = await this.#auth?.authorize(NO_METADATA);
      return this.#credential;
    };
    const owner = { ...events, authorize, signal: this.#ended.signal };
    return http ? httpTransport(http, owner) : webSocketTransport(ws as Server, owner);
  }

  async #sendUntilStopped(exchange: MessageExchange, transport: OpampTransport, broken: AbortSignal): Promise<void> {
    const { server, capabilities } = this.#config;
    const sendsHeartbeats = server.http || capabilities.reports_heartbeat;
    const intervalMs = sendsHeartbeats ? server.http?.polling_interval || HEARTBEAT_MS : Number.POSITIVE_INFINITY;
    const stopping = this.#stopping.signal;
    for (let dueAt = 0; !stopping.aborted; ) {
      broken.throwIfAborted();
      this.#wakeUp = new AbortController();
      if (await exchange.send(transport, performance.now() >= dueAt ? {} : undefined))
        dueAt = performance.now() + intervalMs;
      if (this.#outbox.first) continue;
      await pause(Math.max(0, dueAt - performance.now()), this.#wakeUp.signal);
      await pause(COALESCE_MS, stopping);
    }
    while (this.#outbox.first) await exchange.send(transport);
    await exchange.send(transport, { agentDisconnect: {} });
  }

  #watchParent(): void {
    const { ppid, ppid_poll_interval } = this.#config;
    const timer = setInterval(() => {
      try {
        process.kill(ppid, 0);
      } catch (error) {
        if (hasCode(error, 'ESRCH')) this.#context.status.report('fatal_error', `the process ${ppid} (ppid) has ended`);
      }
    }, ppid_poll_interval);
    this.#cleanUps.push(() => clearInterval(timer));
  }
}
