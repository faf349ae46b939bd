// Stands between the engine and each component, by the contract alone. It makes the component the owner of whatever
// its calls create, and notes what it is given: acknowledgements, watchers on the gateway, and gauges.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { currentOwner, Owner } from './leaks.js';

/** What these methods return has methods that are the component's too. */
const RETURNS_PARTS = ['openStream', 'state'];

export const ACK_IN_ENGINE = 'acknowledgement of a batch that it passed on';

const require = createRequire(import.meta.url);
const trackedAcks = new WeakSet();

/** `open` returns a function that closes what it opened. */
export const closable =
  (kind, open) =>
  (...parameters) => {
    const [close, tracked] = [open(...parameters), currentOwner()?.track(kind)];
    return (...given) => {
      tracked?.close();
      return close(...given);
    };
  };

/**
 * A component keeps an acknowledgement from settling by a deferral. Any other that does not settle is in the engine.
 */
function trackAck(ack, owner) {
  if (trackedAcks.has(ack)) return;
  trackedAcks.add(ack);
  ack.onSettled(owner.track(ACK_IN_ENGINE).close);
  for (const name of ['deferAnswer', 'deferAdmission']) ack[name] = closable('acknowledgement', ack[name].bind(ack));
}

export class Instance extends Owner {
  /** Calls other than those of the lifecycle, and batches that a receiver gave. */
  uses = 0;

  /** `about` is `{ kind, id, generation }`. `gateway` is told what exporters deliver. */
  constructor(about, role, gateway) {
    super(`${about.kind} ${about.id} (${role} thread, config ${about.generation})`, gateway.ledger);
    Object.assign(this, about, { role, gateway });
  }

  /** Takes the parameters of a module's `create`, and returns what it does. */
  async create(module, config, context, ...rest) {
    // Node's loader, since vitest's would make a second copy of the module.
    const { create } = require(fileURLToPath(module));
    let component;
    try {
      component = await this.run(() => create(config, this.#watchedContext(context), ...rest));
    } catch (error) {
      this.isStopped = true;
      throw error;
    }
    const start = () => this.run(() => component.start?.());
    const stop = () => this.#stop(component);
    this.component = this.#watched(component, { start, stop });
    return this.component;
  }

  async #stop(component) {
    if (this.isStopped) this.ledger.faults.push(`${this.name} was stopped twice`);
    try {
      await this.run(() => component.stop?.());
    } catch (error) {
      this.ledger.faults.push(`${this.name} threw from stop\n${error.stack}`);
    }
    this.isStopped = true;
  }

  #watched(target, overrides = {}) {
    return new Proxy(target, {
      get: (_, name) => {
        if (Object.hasOwn(overrides, name)) return overrides[name];
        const member = target[name];
        if (typeof member !== 'function') return member;
        const method = member.bind(target);
        if (name === 'configApplied') return () => this.run(method);
        if (name === 'watch') return this.#counted(closable('watcher on an extension', method));
        return this.#counted((...parameters) => this.#call(name, method, parameters));
      },
    });
  }

  #counted(method) {
    return (...parameters) => {
      this.uses++;
      return method(...parameters);
    };
  }

  #call(name, method, parameters) {
    for (const given of parameters) {
      const ack = given?.onSettled ? given : (given?.ack ?? given?.batch?.ack);
      if (ack) trackAck(ack, this);
    }
    // The engine frees no batch that came from another worker. A singleton must not rely on that.
    if (name === 'consume' && this.role === 'solo') parameters[0].ack.own(parameters[0].bytes);
    if (this.kind === 'exporter' && name === 'send') return this.#send(method, parameters[0]);
    const result = this.run(() => method(...parameters));
    return RETURNS_PARTS.includes(name) ? this.#watched(result) : result;
  }

  async #send(send, request) {
    const text = Buffer.concat(request.plain()).toString();
    // Unless an exporter says this, its request's buffers are never freed, and nothing could be read after that.
    if (this.id === 'nop') request.isWritten = true;
    const outcome = await this.run(() => send(request));
    if (outcome.kind === 'delivered') this.gateway.delivered.push(text);
    return outcome;
  }

  #watchedContext(context) {
    const { metrics, withAck, output } = context;
    const gauge = closable('gauge', metrics.gauge.bind(metrics));
    const watchedOutput = (consumer) => ({ consume: this.#counted((batch) => consumer.consume(batch)) });
    return {
      ...context,
      metrics: new Proxy(metrics, { get: (_, name) => (name === 'gauge' ? gauge : metrics[name].bind(metrics)) }),
      output: output && ((transport) => watchedOutput(output(transport))),
      withAck: (options, send) =>
        withAck(options, (ack) => {
          trackAck(ack, this);
          send(ack);
        }),
    };
  }
}
