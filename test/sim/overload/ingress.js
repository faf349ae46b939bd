// Stands in for the listeners: each request claims its bytes from the real budget, and holds them until it is answered.
// It counts those bytes itself too, and holds the budget against that count. A receiver takes one kind of input:
//
//   requests    A request waits for the budget for a few seconds, and can be refused at any step.
//   streams     A connection's chunks wait without limit, for the budget and then for room in the queue.
//   datagrams   A datagram is dropped if the budget has no room at once. After that it waits like a chunk.
import { Budget, TICK_MS } from '../../../dist/src/net/budget.js';
import { unavailable } from '../../../dist/src/otlp/refusal.js';
import { BUDGET_BUFFERED, BUDGET_HELD, BUDGET_SHARES } from './checks.js';
import { nameOf, seconds } from './ledger.js';

const NO_MEMORY = unavailable('the budget has no room');

export class Ingress {
  /** The largest part of the limit that was held at once. */
  mostHeld = 0;
  #world;
  #ledger;
  #findings;
  #budget;
  /** Bytes, by receiver. */
  #held = new Map();
  #waiting = new Map();
  /** The bytes of waiting requests, which are in the gateway's buffers already. */
  #buffered = 0;
  #largestClaim = 0;
  #senderKeys = new Map();

  constructor(world, clock, ledger, findings) {
    this.#world = world;
    this.#ledger = ledger;
    this.#findings = findings;
    this.#budget = new Budget(world.budgetBytes);
    this.#budget.receiverCount = Object.keys(world.receivers).length;
    const tick = () => {
      this.#budget.tick();
      clock.after(TICK_MS, tick);
    };
    clock.after(TICK_MS, tick);
  }

  /** What the budget itself counts. It must return to zero. */
  get used() {
    return this.#budget.used + this.#budget.buffered;
  }

  /** Calls `submit(options)` once the request has its memory. It must return the result of `Rig.offer`. */
  receive(request, bytes, submit) {
    const budget = this.#budget;
    const { receiver } = request.sender;
    const kind = this.#world.receivers[receiver];
    const sender = this.#senderOf(request, kind);
    const isRequest = kind === 'requests';
    const buffered = isRequest ? bytes : 0;
    const isInShare = this.#isInShare(receiver, bytes);
    let [claim, sent] = [];

    const refuse = () => {
      if (isInShare) this.#findings.fail('share', `${nameOf(request)}, was refused within its receiver's share`);
      this.#ledger.answered(request, NO_MEMORY);
    };
    const onAnswer = (answer) => {
      add(this.#held, receiver, -bytes);
      this.#ledger.answered(request, answer);
      budget.release(claim, answer === 'ok');
    };
    const pass = () => {
      add(this.#held, receiver, bytes);
      this.#checkHeld(bytes);
      sent = submit({ onAnswer, ...(!isRequest && { pressure: 'wait', order: sender }) });
    };
    const countAsWaiting = (sign) => {
      add(this.#waiting, receiver, sign * bytes);
      this.#buffered += sign * buffered;
    };
    const owner = {
      onGranted() {
        countAsWaiting(-1);
        pass();
      },
    };
    if (isRequest) {
      owner.onExpired = () => {
        countAsWaiting(-1);
        refuse();
      };
      owner.onReclaim = () => sent.refuseIfWaiting(NO_MEMORY);
    }

    if (kind !== 'datagrams') claim = budget.claim(sender, bytes, owner, buffered);
    else if (budget.hasRoom(sender, bytes)) claim = budget.take(sender, bytes, owner);
    if (claim?.state === 'held') pass();
    else if (claim?.state !== 'waiting') refuse();
    else {
      countAsWaiting(1);
      if (this.#buffered > BUDGET_BUFFERED * budget.limit) this.#fail(`waiting requests hold ${this.#buffered} bytes`);
    }
  }

  /** Each tenant is a sender of its own, but all datagrams of a receiver come through one socket. */
  #senderOf({ sender: { receiver, name }, tenant }, kind) {
    const text = kind === 'datagrams' ? '' : `${name} ${tenant}`;
    if (!this.#senderKeys.has(text)) this.#senderKeys.set(text, this.#senderKeys.size);
    const sender = this.#budget.sender(
      this.#budget.receiver(receiver),
      this.#senderKeys.get(text),
      kind !== 'requests',
    );
    sender.canWait = kind !== 'datagrams';
    return sender;
  }

  /** One sender may use half of its receiver's share, so that is what a receiver can count on. */
  #isInShare(receiver, bytes) {
    const share = (BUDGET_SHARES * this.#budget.limit) / this.#budget.receiverCount;
    return (this.#held.get(receiver) ?? 0) + (this.#waiting.get(receiver) ?? 0) + bytes <= share / 2;
  }

  #checkHeld(bytes) {
    const { limit } = this.#budget;
    const held = [...this.#held.values()].reduce((sum, each) => sum + each, 0);
    this.#largestClaim = Math.max(this.#largestClaim, bytes);
    this.mostHeld = Math.max(this.mostHeld, held / limit);
    if (held > BUDGET_HELD * limit + this.#largestClaim) this.#fail(`senders hold ${held} bytes`);
  }

  #fail(what) {
    this.#findings.fail('budget', `at ${seconds(this.#ledger.now)}, ${what}; the limit is ${this.#budget.limit}`);
  }
}

function add(counts, key, amount) {
  counts.set(key, (counts.get(key) ?? 0) + amount);
}
