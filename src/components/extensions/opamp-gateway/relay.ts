// Passes frames between agents and the server as they came. They are decoded only to learn where they go.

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
import { type Arrival, Downstream, type DownstreamEvents } from './downstream.ts';
import type { Meter } from './metrics.ts';
import { Directory } from './uid-registry.ts';

/** 16 today. Older agents send a ULID as 26 characters. */
const MAX_UID_BYTES = 64;
/** instance_uid and custom_message. */
const JUDGED_FIELDS = [1, 13];
/** To answer a ping, for an agent whose UID another connection asks for. That is mostly itself, after a network fault. */
const CONTESTED_MS = 5000;
const SILENT = 'it did not answer a ping';

/** Throws what is wrong with it. */
function readAgentMessage(bytes: Buffer): AgentToServer & { readonly instanceUid: Buffer } {
  // Decoders differ over a field that is repeated or of another type, and the server must read the UID that we do.
  const seen = new Set<number>();
  for (const cursor = new Cursor().over(bytes); cursor.next(); ) {
    const field = cursor.tag >>> 3;
    if (!JUDGED_FIELDS.includes(field)) continue;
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
  readonly #meter: Meter;
  readonly #directory: Directory<Downstream>;
  readonly #onOwnMessage: (message: CustomMessage) => void;

  constructor(config: Config, context: Context, meter: Meter, onOwnMessage: (message: CustomMessage) => void) {
    this.#limits = config.listener;
    this.#context = context;
    this.#meter = meter;
    this.#directory = new Directory(config.listener.uid_reservation);
    this.#onOwnMessage = onOwnMessage;
  }

  add(arrival: Arrival): void {
    const agent = new Downstream(arrival, this);
    this.agents.add(agent);
    agent.upstream.riders.add(agent);
    if (agent.upstream.isPaused) agent.setPaused(true);
  }

  /** To be called every PING_MS. */
  sweep(): void {
    for (const agent of this.agents) if (this.#isSilent(agent, PING_MS / 2)) this.#cut(agent, 'silent', SILENT);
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
    const holder = this.#directory.holderOf(uid);
    if (holder && holder !== agent && this.#isSilent(holder, CONTESTED_MS)) {
      // The agent is back, and on another upstream a goodbye for its dead connection could arrive after this message.
      holder.hasSaidGoodbye ||= !agent.uid && holder.uid === uid && holder.credential === agent.credential;
      this.#cut(holder, 'silent', SILENT);
    }
    const conflict = this.#directory.claim(agent, uid);
    if (conflict) {
      this.#refuse(agent, 'uid_conflict', conflict, message.instanceUid);
      return;
    }
    agent.sequence = message.sequenceNum ?? 0;
    agent.hasSaidGoodbye = message.agentDisconnect !== undefined;
    this.#meter.relayed('upstream', frame.length);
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
      const agent = this.#directory.holderOf(instanceUid?.toString('hex') ?? '');
      if (!agent?.isOpen) {
        this.#meter.undeliverable.value++;
        return;
      }
      const newUid = agentIdentification?.newInstanceUid?.toString('hex');
      if (newUid && !this.#directory.assign(agent, newUid)) throw new Error(`it assigns ${newUid}, which is in use`);
      this.#meter.relayed('downstream', frame.length);
      agent.send(frame);
    } catch (error) {
      this.#meter.undeliverable.value++;
      this.#context.log.warn('A message from the OpAMP server is dropped', { reason: messageOf(error) });
    }
  };

  held(agent: Downstream, change: number): void {
    this.heldBytes += change;
    if (change < 0) return;
    if (agent.heldBytes > this.#limits.max_agent_buffer) this.#cut(agent, 'slow', 'it is past max_agent_buffer');
    while (this.heldBytes > this.#limits.max_total_buffer) {
      const largest = [...this.agents].reduce((a, b) => (b.heldBytes > a.heldBytes ? b : a));
      this.#cut(largest, 'slow', 'it holds the most of max_total_buffer');
    }
  }

  broke(agent: Downstream, error: NodeJS.ErrnoException): void {
    const isLarge = error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
    this.#note(agent, 'invalid', isLarge ? 'its message is larger than max_message_size' : error.message);
  }

  closed(agent: Downstream): void {
    if (!this.agents.delete(agent)) return;
    const wasRiding = agent.upstream.riders.delete(agent);
    this.#directory.leave(agent);
    if (!wasRiding || !agent.uid || agent.hasSaidGoodbye) return;
    // The server sees no connection close, so it would take the agent to be there still.
    const goodbye = {
      instanceUid: Buffer.from(agent.uid, 'hex'),
      sequenceNum: agent.sequence + 1,
      agentDisconnect: {},
    };
    agent.upstream.send(framed(agentToServer.encode(goodbye)));
  }

  #isSilent(agent: Downstream, patienceMs: number): boolean {
    return agent.probe(this.#context.clock.now()) >= patienceMs;
  }

  #refuse(agent: Downstream, kind: string, errorMessage: string, instanceUid?: Buffer): void {
    this.#note(agent, kind, errorMessage, instanceUid?.toString('hex'));
    const errorResponse = { type: ERROR_TYPE.badRequest, errorMessage };
    agent.send(framed(serverToAgent.encode({ instanceUid, errorResponse })));
    agent.isRefused = true;
    // Agents reconnect without a wait after a connection that opened, and each try is a question to the server.
    this.#context.clock.after(CONTESTED_MS, () => agent.close(1008, kind));
  }

  #cut(agent: Downstream, kind: string, reason: string): void {
    this.#note(agent, kind, reason);
    agent.cut();
    this.closed(agent);
  }

  #note({ address, uid }: Downstream, kind: string, reason: string, claimed = uid): void {
    this.#meter.turnedAway(kind);
    this.#context.log.warn('An agent is disconnected', { client: address, instance_uid: claimed, reason });
  }
}
