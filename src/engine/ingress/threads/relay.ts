// On the main thread: does for one listener of one ingress thread what that listener would have done here.
import type { ServerAuth } from '../../../contract/auth.ts';
import type { ListenerSpec } from '../../../contract/listener.ts';
import type { Ingress, StreamHandle } from '../../../net/ingress.ts';
import { unavailable } from '../../../otlp/refusal.ts';
import { asBuffer } from '../../messages.ts';
import type { AuthFacts, FromListener, Notice, Question, QuestionReplies } from './messages.ts';

const NO_SHARD = unavailable('no shard is running');

export class Relay {
  readonly #ingress: Ingress;
  readonly #authenticator: string | undefined;
  readonly #reply: (id: number, value: unknown) => void;
  readonly #lost: (stream: number) => void;
  readonly #cancels = new Map<number, () => void>();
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

  get auth(): AuthFacts | undefined {
    const auth = this.#auth();
    return auth && { header: auth.header, challenge: auth.challenge };
  }

  receive(message: FromListener): void {
    if ('id' in message) this.#answer(message.id, message, (value) => this.#reply(message.id, value));
    else this.#note(message);
  }

  #auth(): ServerAuth | undefined {
    return this.#authenticator === undefined ? undefined : this.#ingress.authenticator(this.#authenticator);
  }

  #answer(id: number, question: Question, reply: (value: QuestionReplies[Question['kind']]) => void): void {
    const ingress = this.#ingress;
    if (question.kind === 'request') {
      const cancel = ingress.request(question.request, question.shardingKey, (answer) => {
        this.#cancels.delete(id);
        reply(answer);
      });
      this.#cancels.set(id, cancel);
    } else if (question.kind === 'data') {
      const stream = this.#streams.get(question.stream);
      if (stream) stream.data(asBuffer(question.bytes), reply);
      else {
        ingress.counter('sluice_ingress_lost_bytes').value += question.bytes.length;
        reply(NO_SHARD);
      }
    } else if (question.kind === 'datagrams') {
      const [{ ip, port }] = question.datagrams.peers;
      ingress.datagrams(ingress.shardOfSender(ip, port), question.datagrams, () => reply(undefined));
    } else if (question.kind === 'authenticate') {
      void Promise.resolve((this.#auth() as ServerAuth).authenticate(question.credential)).then(reply);
    } else {
      for (const [name, count] of Object.entries(question.counts)) ingress.counter(name).value += count;
      reply({ isReady: ingress.isReady(), refusal: ingress.refusal(0), auth: this.auth });
    }
  }

  #note(notice: Notice): void {
    if (notice.kind === 'cancel') this.#cancels.get(notice.request)?.();
    else if (notice.kind === 'log') this.#ingress.log.log(notice.line.level, notice.line.message, notice.line.fields);
    else if (notice.kind === 'end') {
      this.#streams.get(notice.stream)?.end(notice.reason);
      this.#streams.delete(notice.stream);
    } else {
      const stream = this.#ingress.openStream(notice.info, () => this.#lost(notice.stream));
      if (stream) this.#streams.set(notice.stream, stream);
      else this.#lost(notice.stream);
    }
  }
}
