// The messages of one connection to the server. The first has the agent's full state, and later ones only changes.
import { isDeepStrictEqual } from 'node:util';
import { RetryLaterError } from '../../../clients/opamp/backoff.ts';
import {
  type AgentToServer,
  agentToServer,
  CONFIG_STATUS,
  ERROR_TYPE,
  SERVER_FLAG,
  type ServerToAgent,
} from '../../../clients/opamp/messages.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import type { Outbox } from './outbox.ts';
import { capabilityBits, fullReport } from './report.ts';
import type { AgentSession } from './session.ts';
import type { OpampTransport } from './transports.ts';
import { UID_BYTES } from './uid.ts';

export interface ExchangeOptions {
  readonly config: Config;
  readonly context: Context;
  readonly gateway: GatewayState;
  readonly session: AgentSession;
  readonly outbox: Outbox;
}

export class MessageExchange {
  readonly #options: ExchangeOptions;
  #reported: AgentToServer = {};
  #listsComponents = false;

  constructor(options: ExchangeOptions) {
    this.#options = options;
  }

  /** Sends what has changed, and resolves with whether it sent a message. With `also`, it always sends one. */
  async send(transport: OpampTransport, also?: AgentToServer): Promise<boolean> {
    const { config, gateway, session, outbox } = this.#options;
    // A new UID is used only once it is stored, so that a restart would use it too.
    await session.saved;
    const state: AgentToServer = {
      ...fullReport(config, gateway, session.uid, this.#listsComponents),
      // If this field were left out, the server would assume that the config of an earlier process still applies.
      remoteConfigStatus:
        session.status ?? (config.capabilities.accepts_remote_config ? { status: CONFIG_STATUS.unset } : undefined),
      customCapabilities: outbox.capabilities.size > 0 ? { capabilities: [...outbox.capabilities] } : undefined,
    };
    const changes = Object.entries(state).filter(
      ([part, value]) => !isDeepStrictEqual(value, this.#reported[part as keyof AgentToServer]),
    );
    const customMessage = outbox.first;
    if (changes.length === 0 && !customMessage && !also) return false;
    this.#reported = state;
    const head = { instanceUid: session.uid, sequenceNum: session.sequence++, capabilities: capabilityBits(config) };
    await transport.send(
      agentToServer.encode({ ...head, ...Object.fromEntries(changes), customMessage, ...also }),
      head.instanceUid,
    );
    outbox.sent(customMessage);
    return true;
  }

  /** Handles a message from the server. Throws a RetryLaterError if the server says that it is unavailable. */
  receive(message: ServerToAgent): void {
    const { config, context, gateway, session } = this.#options;
    const { errorResponse: error, flags = 0, remoteConfig, command } = message;
    if (error) {
      const reason = error.errorMessage?.slice(0, 1000) ?? 'no reason given';
      if (error.type === ERROR_TYPE.unavailable)
        throw new RetryLaterError(`it is unavailable: ${reason}`, (error.retryInfo?.retryAfterNanoseconds ?? 0) / 1e6);
      context.log.error('The OpAMP server refused a message', { reason });
      return;
    }
    // The specification says that a message with a command has no other content.
    if (command) {
      if (!command.type && config.capabilities.accepts_restart_command) void gateway.reload();
      else context.log.warn('A command is ignored; see capabilities::accepts_restart_command', { type: command.type });
      return;
    }
    const uid = message.agentIdentification?.newInstanceUid;
    if (uid && uid.length !== UID_BYTES) context.log.warn('A new instance UID is ignored: it must have 16 bytes');
    else if (uid && !uid.equals(session.uid)) {
      session.rename(uid);
      this.#reported = {};
    }
    if (flags & SERVER_FLAG.reportFullState) this.#reported = {};
    if (flags & SERVER_FLAG.reportAvailableComponents) {
      this.#listsComponents = true;
      this.#reported = { ...this.#reported, availableComponents: undefined };
    }
    if (!remoteConfig) return;
    if (config.capabilities.accepts_remote_config) session.offer(remoteConfig);
    else context.log.warn('A remote config is ignored; see capabilities::accepts_remote_config');
  }
}
