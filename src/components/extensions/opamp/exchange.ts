// One unbroken run of messages. It starts with the whole state, and then sends only what has changed.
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
import type { Session } from './session.ts';
import type { Link } from './transports.ts';
import { UID_BYTES } from './uid.ts';

export interface Parts {
  readonly config: Config;
  readonly context: Context;
  readonly gateway: GatewayState;
  readonly session: Session;
  readonly outbox: Outbox;
}

export class Conversation {
  readonly #parts: Parts;
  #told: AgentToServer = {};
  #listsComponents = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Sends what is new, and resolves with whether anything was sent. With `also`, a message goes in any case. */
  async speak(link: Link, also?: AgentToServer): Promise<boolean> {
    const { config, gateway, session, outbox } = this.#parts;
    // A new UID is not used before a restart would use it too.
    await session.saved;
    const state: AgentToServer = {
      ...fullReport(config, gateway, session.uid, this.#listsComponents),
      // Left out, it would mean to the server that what an earlier process applied still holds.
      remoteConfigStatus:
        session.status ?? (config.capabilities.accepts_remote_config ? { status: CONFIG_STATUS.unset } : undefined),
      customCapabilities: outbox.capabilities.size > 0 ? { capabilities: [...outbox.capabilities] } : undefined,
    };
    const news = Object.entries(state).filter(
      ([part, value]) => !isDeepStrictEqual(value, this.#told[part as keyof AgentToServer]),
    );
    const customMessage = outbox.first;
    if (news.length === 0 && !customMessage && !also) return false;
    this.#told = state;
    const head = { instanceUid: session.uid, sequenceNum: session.sequence++, capabilities: capabilityBits(config) };
    await link.send(
      agentToServer.encode({ ...head, ...Object.fromEntries(news), customMessage, ...also }),
      head.instanceUid,
    );
    outbox.sent(customMessage);
    return true;
  }

  /** Throws a RetryLaterError when the server asks to be left alone. */
  hear(message: ServerToAgent): void {
    const { config, context, gateway, session } = this.#parts;
    const { errorResponse: error, flags = 0, remoteConfig, command } = message;
    if (error) {
      const reason = error.errorMessage?.slice(0, 1000) ?? 'no reason given';
      if (error.type === ERROR_TYPE.unavailable)
        throw new RetryLaterError(`it is unavailable: ${reason}`, (error.retryInfo?.retryAfterNanoseconds ?? 0) / 1e6);
      context.log.error('The OpAMP server refused a message', { reason });
      return;
    }
    // The specification has a command stand alone.
    if (command) {
      if (!command.type && config.capabilities.accepts_restart_command) void gateway.reload();
      else context.log.warn('A command is ignored; see capabilities::accepts_restart_command', { type: command.type });
      return;
    }
    const uid = message.agentIdentification?.newInstanceUid;
    if (uid && uid.length !== UID_BYTES) context.log.warn('A new instance UID is ignored: it must have 16 bytes');
    else if (uid && !uid.equals(session.uid)) {
      session.rename(uid);
      this.#told = {};
    }
    if (flags & SERVER_FLAG.reportFullState) this.#told = {};
    if (flags & SERVER_FLAG.reportAvailableComponents) {
      this.#listsComponents = true;
      this.#told = { ...this.#told, availableComponents: undefined };
    }
    if (!remoteConfig) return;
    if (config.capabilities.accepts_remote_config) session.offer(remoteConfig);
    else context.log.warn('A remote config is ignored; see capabilities::accepts_remote_config');
  }
}
