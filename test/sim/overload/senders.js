// The senders of an overload world. They offer at their own pace, whatever the gateway answers, and do not retry.
import { requestOf } from '../rig.js';

export class Senders {
  #rig;
  #ledger;
  #ingress;

  constructor(rig, ledger, ingress) {
    this.#ingress = ingress;
    this.#rig = rig;
    this.#ledger = ledger;
  }

  /** Offers each request at a random time within its own part of the sender's time. */
  start(sender, index = 0) {
    const { from, until, count, tenants, burst = 1 } = sender;
    if (index === count) return;
    const at = from + ((index + this.#rig.dice.random()) * (until - from)) / count;
    this.#rig.clock.after(Math.floor(at) - this.#ledger.now, () => {
      for (let sent = 0; sent < burst; sent++) this.offer(sender, tenants[index % tenants.length]);
      this.start(sender, index + 1);
    });
  }

  offer(sender, tenant) {
    const request = this.#ledger.newRequest(sender, tenant);
    const bodies = request.records.map(({ body }) => body);
    const bytes = requestOf(bodies);
    this.#ingress.receive(request, bytes.length, (options) => {
      this.#ledger.offered(request, bytes.length);
      return this.#rig.offer(bodies, { encoded: bytes, exporter: sender.exporter, metadata: { tenant }, ...options });
    });
  }
}
