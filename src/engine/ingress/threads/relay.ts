// Runs on the main thread. It takes the messages of one listener on an ingress thread, and makes the same calls on
// the receiver's `Ingress` that the listener would make if it ran here.
import type { ServerAuth } from '../../../contract/auth.ts';
import type { ListenerSpec } from '../../../contract/listener.ts';
import type { Cancel, Ingress, StreamHandle } from '../../../net/ingress.ts';
import { unavailable } from '../../../otlp/refusal.ts';
import { asBuffer } from '../../messages.ts';
import type { AuthHeader, Call, CallReplies, FromListener, Notification } from './messages.ts';

const NO_SHARD = unavailable('no shard is running');

export class Relay {
  readonly #ingress: Ingress;
  readonly #authenticator: string | undefined;
  readonly #reply: (id: number, value: unknown) => void;
  readonly #lost: (stream: number) => void;
  readonly #cancels = new Map<number, Cancel>();
  readonly #streams = new Map<number, StreamHandle>();

  constructor(
    { settings }: ListenerSpec,
    ingress: Ingress,
    reply: (id: number, value: unknown) => void,
    lost: (stream: number) => void,
  ) {
    this.#ingress = ingress;
    this.#authenticator = 'auth' in settings ? settings.auth?.authenticator : undefined;
    this.#reply = reply;
    this.#lost = lost;
  }

  get auth(): AuthHeader | undefined {
    const auth = this.#auth();
    return auth && { header: auth.header, challenge: auth.challenge };
  }

  receive(message: FromListener): void {
    if ('id' in message) this.#answer(message.id, message, (value) => this.#reply(message.id, value));
    else this.#notify(message);
  }

  #auth(): ServerAuth | undefined {
    return this.#authenticator === undefined ? undefined : this.#ingress.authenticator(this.#authenticator);
  }

  #answer(id: number, call: Call, reply: (value: CallReplies[Call['kind']]) => void): void {
    const ingress = this.#ingress;
    if (call.kind === 'request') {
      const cancel = ingress.request(call.request, call.shardingKey, (answer) => {
        this.#cancels.delete(id);
        reply(answer);
      });
      this.#cancels.set(id, cancel);
    } else if (call.kind === 'data') {
      const stream = this.#streams.get(call.stream);
      if (stream) stream.data(asBuffer(call.bytes), (...stored) => reply(stored));
      else {
        ingress.counter('sluice_ingress_lost_bytes').value += call.bytes.length;
        reply([NO_SHARD, 0]);
      }
    } else if (call.kind === 'end') {
      const stream = this.#streams.get(call.stream);
      this.#streams.delete(call.stream);
      if (stream) stream.end(call.reason, () => reply(undefined));
      else reply(undefined);
    } else if (call.kind === 'datagrams') {
      const [{ ip, port }] = call.datagrams.peers;
      ingress.datagrams(ingress.shardOfSender(ip, port), call.datagrams, () => reply(undefined));
    } else if (call.kind === 'authenticate') {
      void Promise.resolve((this.#auth() as ServerAuth).authenticate(call.credential)).then(reply);
    } else {
      for (const [name, count] of Object.entries(call.counts)) ingress.counter(name).value += count;
      reply({ isReady: ingress.isReady(), refusal: ingress.refusal(), auth: this.auth });
    }
  }

  #notify(notification: Notification): void {
    if (notification.kind === 'cancel') this.#cancels.get(notification.request)?.(notification.reason);
    else if (notification.kind === 'log')
      this.#ingress.log.log(notification.line.level, notification.line.message, notification.line.fields);
    else {
      const stream = this.#ingress.openStream(notification.info, () => this.#lost(notification.stream));
      if (stream) this.#streams.set(notification.stream, stream);
      else this.#lost(notification.stream);
    }
  }
}
