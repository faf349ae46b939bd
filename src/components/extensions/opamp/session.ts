// The agent's identity and the status of its last remote config. They outlive one instance of the extension, since
// applying a remote config may replace that instance. With `storage`, they also outlive the process.

import { createHash } from 'node:crypto';
import { messageOf } from '../../../base/errors.ts';
import { SerialQueue } from '../../../base/serial-queue.ts';
import {
  CONFIG_STATUS,
  type RemoteConfig,
  type RemoteConfigStatus,
  remoteConfig,
} from '../../../clients/opamp/messages.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { Context, State, StateStorage } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { asGivenConfig } from './remote-config.ts';
import { derivedUid, formatUid, newUid, parseUid } from './uid.ts';

/** The instance of the extension that currently uses the session. */
interface Owner {
  readonly config: Config;
  readonly context: Context;
  changed(): void;
}

/** `configured` is what the config said when `uid` came into use, so that a change of the config wins over it. */
interface Identity {
  readonly uid: string;
  readonly configured: string;
}

const sessions = new WeakMap<GatewayState, Map<string, AgentSession>>();

function parseIdentity(stored: Buffer | undefined): Identity | undefined {
  const [uid, configured = ''] = stored?.toString().trim().split(' ') ?? [];
  return uid && parseUid(uid) ? { uid, configured } : undefined;
}

export class AgentSession {
  sequence = 0;
  status: RemoteConfigStatus | undefined;
  readonly #saves = new SerialQueue();
  readonly #gateway: GatewayState;
  #owner: Owner;
  #identity: Identity | undefined;
  /** A digest of the last remote config offered, so that a repeated offer is ignored. */
  #offered: string | undefined;
  #waiting: RemoteConfig | undefined;
  #isApplying = false;

  private constructor(gateway: GatewayState, owner: Owner) {
    this.#gateway = gateway;
    this.#owner = owner;
  }

  /** Rejects if the storage cannot be read: under another UID, the server would see this agent as a second one. */
  static async resume(gateway: GatewayState, owner: Owner): Promise<AgentSession> {
    const byId = sessions.get(gateway) ?? new Map<string, AgentSession>();
    const session = byId.get(owner.context.id) ?? new AgentSession(gateway, owner);
    sessions.set(gateway, byId.set(owner.context.id, session));
    session.#owner = owner;
    await session.#identify();
    if (session.#offered === undefined && owner.config.capabilities.accepts_remote_config) await session.#restore();
    return session;
  }

  get uid(): Buffer {
    return parseUid(this.#identity?.uid ?? '') as Buffer;
  }

  rename(uid: Buffer): void {
    this.#identity = { uid: formatUid(uid), configured: this.#identity?.configured ?? '' };
    this.#owner.context.log.info('The OpAMP server assigned a new instance UID', { instance_uid: formatUid(uid) });
    void this.#saveIdentity();
  }

  /** Takes a remote config. One is applied at a time, and of those that arrive meanwhile only the last is kept. */
  offer(offer: RemoteConfig): void {
    const known = offer.configHash?.length ? offer.configHash : remoteConfig.encode(offer);
    const digest = createHash('sha256').update(known).digest('hex');
    if (digest === this.#offered) return;
    this.#offered = digest;
    this.#waiting = offer;
    if (!this.#isApplying) void this.#applyWaiting();
  }

  get #state(): State | undefined {
    const { config, context } = this.#owner;
    return config.storage ? context.extension<StateStorage>(config.storage).state(context.id) : undefined;
  }

  async #identify(): Promise<void> {
    const { config, context } = this.#owner;
    const ofResource = new Map(this.#gateway.layout().telemetry.resource).get('service.instance.id');
    const given = parseUid(config.instance_uid || ofResource || '');
    const configured = given ? formatUid(given) : '';
    const known = this.#identity ?? parseIdentity(await this.#state?.get('instance_uid'));
    const fresh = (): Buffer => given ?? (config.storage ? newUid(context.clock.now()) : derivedUid(context.id));
    this.#identity = known?.configured === configured ? known : { uid: formatUid(fresh()), configured };
    await this.#saveIdentity();
  }

  #saveIdentity(): Promise<void> {
    return this.#save('instance_uid', Buffer.from(`${this.#identity?.uid} ${this.#identity?.configured}`.trim()));
  }

  async #restore(): Promise<void> {
    const stored = await this.#state?.get('remote_config');
    try {
      if (stored) this.offer(remoteConfig.decode(stored));
    } catch (error) {
      this.#owner.context.log.warn('The stored remote config is damaged, and is left out', { error: messageOf(error) });
    }
  }

  async #applyWaiting(): Promise<void> {
    this.#isApplying = true;
    for (let offer = this.#waiting; offer; offer = this.#waiting) {
      this.#waiting = undefined;
      this.#report(offer, CONFIG_STATUS.applying);
      const failure = await this.#apply(offer);
      if (failure === undefined) await this.#save('remote_config', remoteConfig.encode(offer));
      this.#report(offer, failure === undefined ? CONFIG_STATUS.applied : CONFIG_STATUS.failed, failure);
    }
    this.#isApplying = false;
  }

  /** Resolves with the reason if the config was not applied. */
  async #apply(offer: RemoteConfig): Promise<string | undefined> {
    try {
      const result = await this.#gateway.reload(asGivenConfig(offer));
      return result.isApplied ? undefined : result.reason;
    } catch (error) {
      this.#owner.context.log.error('The remote config cannot be read', { reason: messageOf(error) });
      return messageOf(error);
    }
  }

  #report({ configHash }: RemoteConfig, status: number, errorMessage?: string): void {
    this.status = { lastRemoteConfigHash: configHash, status, errorMessage };
    this.#owner.changed();
  }

  /** Resolves when all the saves started so far have ended. */
  get saved(): Promise<void> {
    return this.#saves.idle();
  }

  #save(key: string, value: Buffer): Promise<void> {
    return this.#saves.run(() => this.#write(key, value));
  }

  async #write(key: string, value: Buffer): Promise<void> {
    const { log, status } = this.#owner.context;
    try {
      await this.#state?.set(key, value);
      status.clear(key);
    } catch (error) {
      log.error('A restart would forget this, since it cannot be stored', { key, error: messageOf(error) });
      status.fault(key, `${key} cannot be stored: ${messageOf(error)}`);
    }
  }
}
