// The senders of an overload world. They offer at their own pace, whatever the gateway answers, and do not retry.
import { requestOf } from '../rig.js';

export class Senders {
  #rig;
  #ledger;

  constructor(rig, ledger) {
    this.#rig = rig;
    this.#ledger = ledger;
  }

  /** Offers each request at a random time within its own part of the sender's time. */
  start(sender, index = 0) {
    const { from, until, count, tenants } = sender;
    if (index === count) return;
    const at = from + ((index + this.#rig.dice.random()) * (until - from)) / count;
    this.#rig.clock.after(Math.floor(at) - this.#ledger.now, () => {
      this.offer(sender, tenants[index % tenants.length]);
      this.start(sender, index + 1);
    });
  }

  offer(sender, tenant) {
    const request = this.#ledger.newRequest(sender, tenant);
    const bodies = request.records.map(({ body }) => body);
    const bytes = requestOf(bodies);
    this.#ledger.offered(request, bytes.length);
    const onAnswer = (answer) => this.#ledger.answered(request, answer);
    this.#rig.offer(bodies, { encoded: bytes, exporter: sender.exporter, metadata: { tenant }, onAnswer });
  }
}
