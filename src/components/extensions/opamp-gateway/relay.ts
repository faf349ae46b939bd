// Passes frames between agents and the server unchanged. Frames are decoded only to learn where they go.

import { messageOf } from '../../../base/errors.ts';
import {
  type AgentToServer,
  agentToServer,
  type CustomMessage,
  ERROR_TYPE,
  framed,
  serverToAgent,
  unframed,
} from '../../../clients/opamp/messages.ts';
import { PING_MS } from '../../../clients/opamp/socket.ts';
import type { Context } from '../../../contract/runtime.ts';
import { Cursor, LENGTH } from '../../../otlp/wire.ts';
import { GATEWAY_CAPABILITY } from './authentication.ts';
import type { Config } from './definition.ts';
import { type AcceptedAgent, Downstream, type DownstreamEvents } from './downstream.ts';
import type { RelayMetrics } from './metrics.ts';
import { UidRegistry } from './uid-registry.ts';

/** A UID has 16 bytes, but older agents send a ULID as 26 characters. */
const MAX_UID_BYTES = 64;
/** The numbers of the fields that the gateway checks: instance_uid and custom_message. */
const CHECKED_FIELDS = [1, 13];
/**
 * How long an agent has to answer a ping when another connection claims its UID. The other connection is usually the
 * same agent, reconnecting after a network failure.
 */
const CONTESTED_MS = 5000;
const SILENT = 'it did not answer a ping';

/** Decodes an agent's message. Throws an error with the reason if it must not be relayed. */
function readAgentMessage(bytes: Buffer): AgentToServer & { readonly instanceUid: Buffer } {
  // Decoders disagree about a field that is repeated or has the wrong type, and the server must read the same UID as
  // the gateway does.
  const seen = new Set<number>();
  for (const cursor = new Cursor().over(bytes); cursor.next(); ) {
    const field = cursor.tag >>> 3;
    if (!CHECKED_FIELDS.includes(field)) continue;
    if (seen.has(field) || (cursor.tag & 7) !== LENGTH)
      throw new Error(`field ${field} is repeated or of a wrong type`);
    seen.add(field);
  }
  const message = agentToServer.decode(bytes);
  const { instanceUid, customMessage } = message;
  if (customMessage?.capability === GATEWAY_CAPABILITY) throw new Error('gateways cannot be chained');
  if (!instanceUid?.length || instanceUid.length > MAX_UID_BYTES) throw new Error('it has no valid instance UID');
  return { ...message, instanceUid };
}

export class Relay implements DownstreamEvents {
  readonly agents = new Set<Downstream>();
  heldBytes = 0;
  readonly #limits: Config['listener'];
  readonly #context: Context;
  readonly #metrics: RelayMetrics;
  readonly #uids: UidRegistry<Downstream>;
  readonly #onOwnMessage: (message: CustomMessage) => void;

  constructor(config: Config, context: Context, metrics: RelayMetrics, onOwnMessage: (message: CustomMessage) => void) {
    this.#limits = config.listener;
    this.#context = context;
    this.#metrics = metrics;
    this.#uids = new UidRegistry(config.listener.uid_reservation);
    this.#onOwnMessage = onOwnMessage;
  }

  add(accepted: AcceptedAgent): void {
    const agent = new Downstream(accepted, this);
    this.agents.add(agent);
    agent.upstream.agents.add(agent);
    if (agent.upstream.isPaused) agent.setPaused(true);
  }

  /** Pings the agents, and disconnects those that did not answer the last ping. Call it every PING_MS. */
  sweep(): void {
    for (const agent of this.agents) if (this.#isSilent(agent, PING_MS / 2)) this.#terminate(agent, 'silent', SILENT);
  }

  message(agent: Downstream, frame: Buffer, isBinary: boolean): void {
    let message: ReturnType<typeof readAgentMessage>;
    try {
      if (!isBinary) throw new Error('it is text');
      message = readAgentMessage(unframed(frame));
    } catch (error) {
      this.#refuse(agent, 'invalid', `the message cannot be relayed: ${messageOf(error)}`);
      return;
    }
    const uid = message.instanceUid.toString('hex');
    const owner = this.#uids.ownerOf(uid);
    if (owner && owner !== agent && this.#isSilent(owner, CONTESTED_MS)) {
      // If the same agent has reconnected, no AgentDisconnect is sent for its dead connection: on another upstream
      // connection, that could reach the server after this message.
      owner.hasSentDisconnect ||= !agent.uid && owner.uid === uid && owner.credential === agent.credential;
      this.#terminate(owner, 'silent', SILENT);
    }
    const conflict = this.#uids.claim(agent, uid);
    if (conflict) {
      this.#refuse(agent, 'uid_conflict', conflict, message.instanceUid);
      return;
    }
    agent.sequence = message.sequenceNum ?? 0;
    agent.hasSentDisconnect = message.agentDisconnect !== undefined;
    this.#metrics.relayed('upstream', frame.length);
    agent.upstream.send(frame, agent);
  }

  readonly fromServer = (frame: Buffer): void => {
    try {
      const { instanceUid, customMessage, agentIdentification, errorResponse } = serverToAgent.decode(unframed(frame));
      if (customMessage?.capability === GATEWAY_CAPABILITY) {
        this.#onOwnMessage(customMessage);
        return;
      }
      if (errorResponse && !instanceUid) throw new Error(`it is an error for no agent: ${errorResponse.errorMessage}`);
      const agent = this.#uids.ownerOf(instanceUid?.toString('hex') ?? '');
      if (!agent?.isOpen) {
        this.#metrics.undeliverable.value++;
        return;
      }
      const newUid = agentIdentification?.newInstanceUid?.toString('hex');
      if (newUid && !this.#uids.assign(agent, newUid)) throw new Error(`it assigns ${newUid}, which is in use`);
      this.#metrics.relayed('downstream', frame.length);
      agent.send(frame);
    } catch (error) {
      this.#metrics.undeliverable.value++;
      this.#context.log.warn('A message from the OpAMP server is dropped', { reason: messageOf(error) });
    }
  };

  heldBytesChanged(agent: Downstream, change: number): void {
    this.heldBytes += change;
    if (change < 0) return;
    if (agent.heldBytes > this.#limits.max_agent_buffer) this.#terminate(agent, 'slow', 'it is past max_agent_buffer');
    while (this.heldBytes > this.#limits.max_total_buffer) {
      const largest = [...this.agents].reduce((a, b) => (b.heldBytes > a.heldBytes ? b : a));
      this.#terminate(largest, 'slow', 'it holds the most of max_total_buffer');
    }
  }

  failed(agent: Downstream, error: NodeJS.ErrnoException): void {
    const isLarge = error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
    this.#logDisconnect(agent, 'invalid', isLarge ? 'its message is larger than max_message_size' : error.message);
  }

  closed(agent: Downstream): void {
    if (!this.agents.delete(agent)) return;
    const wasAttached = agent.upstream.agents.delete(agent);
    this.#uids.leave(agent);
    if (!wasAttached || !agent.uid || agent.hasSentDisconnect) return;
    // The server sees no connection close, so without this message it would believe that the agent is still there.
    const disconnect = {
      instanceUid: Buffer.from(agent.uid, 'hex'),
      sequenceNum: agent.sequence + 1,
      agentDisconnect: {},
    };
    agent.upstream.send(framed(agentToServer.encode(disconnect)));
  }

  #isSilent(agent: Downstream, timeoutMs: number): boolean {
    return agent.probe(this.#context.clock.now()) >= timeoutMs;
  }

  #refuse(agent: Downstream, kind: string, errorMessage: string, instanceUid?: Buffer): void {
    this.#logDisconnect(agent, kind, errorMessage, instanceUid?.toString('hex'));
    const errorResponse = { type: ERROR_TYPE.badRequest, errorMessage };
    agent.send(framed(serverToAgent.encode({ instanceUid, errorResponse })));
    agent.isRefused = true;
    // The close is delayed: agents reconnect at once after a connection that opened, and each attempt makes the gateway
    // ask the server again.
    this.#context.clock.after(CONTESTED_MS, () => agent.close(1008, kind));
  }

  #terminate(agent: Downstream, kind: string, reason: string): void {
    this.#logDisconnect(agent, kind, reason);
    agent.terminate();
    this.closed(agent);
  }

  #logDisconnect({ address, uid }: Downstream, kind: string, reason: string, claimed = uid): void {
    this.#metrics.refused(kind);
    this.#context.log.warn('An agent is disconnected', { client: address, instance_uid: claimed, reason });
  }
}
