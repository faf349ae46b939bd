// Which agent has which instance UID. The server authenticates a connection before any UID is known, and afterwards
// cannot tell the agents on one upstream apart, so keeping them from speaking for each other falls to the gateway.
import { LRUCache } from 'lru-cache';

/** An agent's own UID, and those that the server gave it. Replies to an earlier one may still be on their way. */
const MAX_UIDS = 8;
const MAX_RESERVATIONS = 100_000;

export interface Holder {
  /** A digest. */
  readonly credential: string;
  /** In hex, oldest first. */
  readonly uids: string[];
  /** The one that it last spoke with. */
  uid: string | undefined;
}

export class Directory<Agent extends Holder> {
  readonly #holders = new Map<string, Agent>();
  /** The credentials of UIDs whose agents have left. */
  readonly #reserved: LRUCache<string, string> | undefined;

  constructor(reservationMs: number) {
    const limits = { ttl: Math.ceil(reservationMs), maxSize: MAX_RESERVATIONS, sizeCalculation: () => 1 };
    this.#reserved = reservationMs > 0 ? new LRUCache(limits) : undefined;
  }

  holderOf(uid: string): Agent | undefined {
    return this.#holders.get(uid);
  }

  /** Returns why the agent may not speak with this UID, if it may not. */
  claim(agent: Agent, uid: string): string | undefined {
    const holder = this.#holders.get(uid);
    if (holder !== agent) {
      if (agent.uid) return 'a connection has one instance UID, which only the server can change';
      // Copies of one image start with the same UID, and the server renames them one after another.
      const hasMovedOn = holder && holder.uids.indexOf(uid) < holder.uids.indexOf(holder.uid ?? '');
      if (holder && !hasMovedOn) return 'another connected agent has this instance UID';
      if ((holder?.credential ?? this.#reserved?.get(uid) ?? agent.credential) !== agent.credential)
        return 'this instance UID is reserved for an agent with another credential';
      this.#give(agent, uid);
    }
    agent.uid = uid;
    return undefined;
  }

  /** For a UID from the server. False if another agent has it. */
  assign(agent: Agent, uid: string): boolean {
    if (!this.#holders.has(uid)) this.#give(agent, uid);
    return this.#holders.get(uid) === agent;
  }

  leave(agent: Agent): void {
    for (const uid of agent.uids.splice(0)) this.#release(agent, uid);
  }

  #give(agent: Agent, uid: string): void {
    this.#holders.set(uid, agent);
    this.#reserved?.delete(uid);
    if (agent.uids.push(uid) <= MAX_UIDS) return;
    const [oldest] = agent.uids.splice(agent.uids[0] === agent.uid ? 1 : 0, 1);
    this.#release(agent, oldest);
  }

  #release(agent: Agent, uid: string): void {
    if (this.#holders.get(uid) !== agent) return;
    this.#holders.delete(uid);
    this.#reserved?.set(uid, agent.credential);
  }
}
