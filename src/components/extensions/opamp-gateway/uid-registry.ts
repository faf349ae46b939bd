// Records which agent owns which instance UID. The server authenticates a connection before any UID is known, and
// afterwards cannot tell the agents on one upstream connection apart. So the gateway must keep one agent from using
// another's UID.
import { LRUCache } from 'lru-cache';

/** Limits an agent's UIDs: its own and those that the server assigned. Replies to an older one may still arrive. */
const MAX_UIDS = 8;
const MAX_RESERVATIONS = 100_000;

export interface UidOwner {
  /** A digest of the agent's credential. */
  readonly credential: string;
  /** The agent's UIDs in hex, oldest first. */
  readonly uids: string[];
  /** The UID in the agent's last message. */
  uid: string | undefined;
}

export class UidRegistry<Agent extends UidOwner> {
  readonly #owners = new Map<string, Agent>();
  /** The credentials of UIDs whose agents have left. */
  readonly #reserved: LRUCache<string, string> | undefined;

  constructor(reservationMs: number) {
    const limits = { ttl: Math.ceil(reservationMs), maxSize: MAX_RESERVATIONS, sizeCalculation: () => 1 };
    this.#reserved = reservationMs > 0 ? new LRUCache(limits) : undefined;
  }

  ownerOf(uid: string): Agent | undefined {
    return this.#owners.get(uid);
  }

  /** Claims `uid` for an agent that sent it in a message. Returns the reason if the agent may not use it. */
  claim(agent: Agent, uid: string): string | undefined {
    const owner = this.#owners.get(uid);
    if (owner !== agent) {
      if (agent.uid) return 'a connection has one instance UID, which only the server can change';
      // Agents cloned from one image start with the same UID, and the server gives each a new one in turn.
      const hasMovedOn = owner && owner.uids.indexOf(uid) < owner.uids.indexOf(owner.uid ?? '');
      if (owner && !hasMovedOn) return 'another connected agent has this instance UID';
      if ((owner?.credential ?? this.#reserved?.get(uid) ?? agent.credential) !== agent.credential)
        return 'this instance UID is reserved for an agent with another credential';
      this.#give(agent, uid);
    }
    agent.uid = uid;
    return undefined;
  }

  /** Gives an agent a UID that the server assigned. Returns false if another agent owns it. */
  assign(agent: Agent, uid: string): boolean {
    if (!this.#owners.has(uid)) this.#give(agent, uid);
    return this.#owners.get(uid) === agent;
  }

  leave(agent: Agent): void {
    for (const uid of agent.uids.splice(0)) this.#release(agent, uid);
  }

  #give(agent: Agent, uid: string): void {
    this.#owners.set(uid, agent);
    this.#reserved?.delete(uid);
    if (agent.uids.push(uid) <= MAX_UIDS) return;
    const [oldest] = agent.uids.splice(agent.uids[0] === agent.uid ? 1 : 0, 1);
    this.#release(agent, oldest);
  }

  #release(agent: Agent, uid: string): void {
    if (this.#owners.get(uid) !== agent) return;
    this.#owners.delete(uid);
    this.#reserved?.set(uid, agent.credential);
  }
}
