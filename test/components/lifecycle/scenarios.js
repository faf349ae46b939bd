// What every sample is put through. Each scenario ends with the same question: what was left behind?
//
// A sample is a function of an Environment, which returns:
//
//   config       the component's own settings
//   signal       of its pipeline; default logs. For a connector: `to` is the signal that it gives
//   extensions   more extensions, by ID
//   receivers, processors, exporters   by ID: they replace the OTLP receiver, no processor, and the nop exporter
//   service      more keys of `service`
//   definitions  of components that the registry lacks
//   give          (gateway, text, run): sends data that holds the text; default: a log record over OTLP/HTTP
//   arrives      what an exporter is then given, if that is not the text
//   holds        the text is passed on only when the component stops
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { Environment } from './environment.js';
import { Gateway } from './gateway.js';
import { ACK_IN_ENGINE } from './instances.js';
import { postLogs } from './peers.js';

export const TEXTS = ['first-record', 'second-record'];

const OTLP = { otlp: { protocols: { http: { endpoint: '127.0.0.1:0' } } } };
const OWN_METRICS = { metrics: { readers: [] } };

function configOf({ kind, type }, sample) {
  const { signal = 'logs', to = signal } = sample;
  const own = (wanted) => (kind === wanted ? { [type]: sample.config ?? {} } : undefined);
  const parts = {
    extensions: { ...sample.extensions, ...own('extension') },
    receivers: own('receiver') ?? sample.receivers ?? OTLP,
    processors: { ...sample.processors, ...own('processor') },
    exporters: own('exporter') ?? sample.exporters ?? { nop: {} },
    connectors: own('connector') ?? {},
  };
  const [extensions, receivers, processors, exporters, connectors] = Object.values(parts).map(Object.keys);
  const pipelines =
    kind === 'connector'
      ? {
          [`${signal}/in`]: { receivers, processors, exporters: connectors },
          [`${to}/out`]: { receivers: connectors, exporters },
        }
      : { [signal]: { receivers, processors, exporters } };
  const service = { extensions, pipelines, sharding: { workers: 1 }, telemetry: OWN_METRICS, ...sample.service };
  return { ...parts, service };
}

/** One sample in one gateway. */
class Run {
  /** The texts that the component holds. */
  #held = [];

  constructor(definition, sample, environment) {
    const config = configOf(definition, sample);
    // A backend that fails would keep the gateway draining for all of this time.
    if (environment.fault) config.service.shutdown_timeout = '20ms';
    Object.assign(this, { definition, sample, environment, config, gateway: new Gateway(sample.definitions) });
  }

  start() {
    return this.gateway.start(this.config);
  }

  /** `service` is merged into the config's. */
  reload(service) {
    return this.gateway.reload({ ...this.config, service: { ...this.config.service, ...service } });
  }

  /** Like test/support/wait.js, at a pace that suits hundreds of short waits. */
  async until(check, what) {
    for (const deadline = Date.now() + 45_000; !(await check()); await sleep(2))
      if (Date.now() > deadline) throw new Error([`gave up waiting for ${what}`, ...this.#openDeferrals].join('\n'));
  }

  get #openDeferrals() {
    return this.gateway.ledger.resources.filter((each) => each.kind === 'acknowledgement' && each.isOpen());
  }

  give(text) {
    return (this.sample.give ?? postLogs)(this.gateway, text, this);
  }

  arrived(text) {
    return this.until(
      () => this.gateway.delivered.some((request) => request.includes(text)),
      `"${text}" to be delivered`,
    );
  }

  async send(text) {
    const { holds, arrives } = this.sample;
    if (arrives) this.gateway.delivered = [];
    let isGiven = false;
    const giving = Promise.resolve(this.give(text)).finally(() => {
      isGiven = true;
    });
    await Promise.race([giving, this.until(() => isGiven, 'the answer to the sender')]);
    if (holds) this.#held.push(text);
    else await this.arrived(arrives ?? text);
  }

  /** Sends data, and does not care what becomes of it. */
  async giveAndForget(text) {
    try {
      await this.give(text);
    } catch {}
  }

  get running() {
    return this.gateway.instances.filter(({ isStopped }) => !isStopped);
  }

  instance(id) {
    return this.running.find((each) => each.id === id);
  }

  async #expectNoLeaks(isChosen) {
    const leaks = await this.gateway.ledger.leaks(isChosen);
    if (leaks.length > 0) throw new Error(leaks.join('\n'));
  }

  /** While the gateway runs, an acknowledgement may outlast the component that had it. */
  expectNoLeaksOfStopped() {
    return this.#expectNoLeaks(
      (each) => each.owner.isStopped && !each.kind.startsWith('acknowledgement') && !each.isEngines,
    );
  }

  async stop() {
    await this.gateway.stop();
    const { delivered, log } = this.gateway;
    // When its time to drain is up, the engine abandons the batches that are on their way between workers.
    await this.#expectNoLeaks(({ kind }) => !(this.environment.fault && kind === ACK_IN_ENGINE));
    if (this.running.length > 0) throw new Error(`never stopped: ${this.running.map(({ name }) => name).join(', ')}`);
    for (const text of this.#held) expect(delivered.join(), 'what the component held').toContain(text);
    expect(JSON.stringify(log)).not.toContain('read after its batch was acknowledged');
    if (!this.environment.fault) expect(log.filter(({ level }) => level === 'error')).toEqual([]);
  }
}

const placeOf = ({ kind, id, role }) => `${kind} ${id} on ${role}`;

function expectOnEachThread({ definition: { kind, type, module, singleton, threads }, running }) {
  if (!module) return;
  const roles = running.filter((each) => each.kind === kind && each.id === type).map(({ role }) => role);
  const wanted = singleton ? ['solo'] : (threads ?? ['worker']).map((each) => (each === 'main' ? each : 'shard'));
  expect(roles).toEqual(expect.arrayContaining(wanted));
}

/** By a reload, since a gateway that fails to start ends its worker threads, and so cannot leak on them. */
async function failToStart(run) {
  const { gateway } = run;
  await gateway.start(configOf({}, {}));
  expect(await run.reload()).toEqual({ isApplied: false, reason: expect.stringMatching(/missing|already in use/) });
}

/**
 * `needs` is what a sample must ask its environment for, and `fault` is what is then wrong with it.
 * `kinds` limits a scenario to those kinds of component.
 */
const SCENARIOS = {
  'start, then stop with data just given': {
    async act(run) {
      await run.start();
      expectOnEachThread(run);
      await run.send(TEXTS[0]);
      if (!run.sample.holds) void run.giveAndForget(TEXTS[1]);
      await sleep(1);
    },
  },
  'timers fire after the data is acknowledged': {
    kinds: ['processor', 'connector'],
    async act(run) {
      await run.start();
      await run.send(TEXTS[0]);
      const isPending = (each) => each.owner.kind === run.definition.kind && each.isOpen();
      const { resources } = run.gateway.ledger;
      const isOpen = (kind) => resources.some((each) => each.kind === kind && each.isOpen());
      await run.until(() => isOpen('acknowledgement') || !isOpen(ACK_IN_ENGINE), 'an answer or a deferral');
      // The queue lets go of the request's bytes just after the exporter has returned.
      await nextTurn();
      for (const timer of resources.filter((each) => each.fire && !each.isEngines && !each.isForeignTimer))
        if (isPending(timer)) timer.fire();
    },
  },
  'stop without start, and stop straight after start': {
    async act(run) {
      run.gateway.stopsUnstarted = true;
      await run.start();
    },
  },
  reload: {
    async act(run) {
      await run.start();
      await run.send(TEXTS[0]);
      const used = run.running.filter(({ uses }) => uses > 0).map(placeOf);
      expect(await run.reload()).toEqual({ isApplied: true });
      expect(run.running.filter(({ generation }) => generation === 1).map(placeOf)).toEqual([]);
      expectOnEachThread(run);
      await run.send(TEXTS[1]);
      const isUsed = (place) => run.running.some((each) => placeOf(each) === place && each.uses > 0);
      await run.until(() => used.every(isUsed), `the new instances to be used: ${used}`);
      await run.expectNoLeaksOfStopped();
    },
  },
  'refused reload': {
    async act(run) {
      await run.start();
      await run.send(TEXTS[0]);
      const before = run.running.map(placeOf).sort();
      // The log is opened last, once every new component has started.
      const logs = { output_paths: [join(run.environment.folder, 'missing', 'log')] };
      const result = await run.reload({ telemetry: { ...OWN_METRICS, logs } });
      expect(result).toEqual({ isApplied: false, reason: expect.stringContaining('service::telemetry::logs') });
      run.gateway.log.length = 0;
      expect(run.running.filter(({ generation }) => generation === 2).map(placeOf)).toEqual([]);
      expect(run.running.map(placeOf).sort()).toEqual(before);
      await run.send(TEXTS[1]);
      await run.expectNoLeaksOfStopped();
    },
  },
  'stop while the backend is silent': {
    needs: 'backend',
    fault: 'silent backend',
    async act(run) {
      await run.start();
      void run.giveAndForget(TEXTS[0]);
      await run.until(() => run.environment.wasContacted, 'a request to the backend');
    },
  },
  'stop while the backend refuses connections': {
    needs: 'backend',
    fault: 'refusing backend',
    async act(run) {
      await run.start();
      void run.giveAndForget(TEXTS[0]);
      const hasFailed = ({ kind, owner, isOpen }) => owner.kind && /socket|DNS/.test(kind) && !isOpen();
      await run.until(() => run.gateway.ledger.resources.some(hasFailed), 'a connection to fail');
    },
  },
  'stop after a start that failed on a missing file': { needs: 'file', fault: 'missing file', act: failToStart },
  'stop after a start that failed on a port in use': { needs: 'port', fault: 'taken port', act: failToStart },
};

async function play(name, definition, sample, environment) {
  const run = new Run(definition, sample, environment);
  try {
    await SCENARIOS[name].act(run);
    await run.stop();
    return [];
  } catch (error) {
    await run.gateway.stop();
    const warnings = run.gateway.log.filter(({ level }) => level !== 'info').slice(0, 3);
    return [[`${name}:`, error.message, ...warnings.map((line) => `log: ${JSON.stringify(line)}`)].join('\n')];
  } finally {
    run.gateway.ledger.close();
  }
}

/** Plays every scenario that the sample has a use for, side by side. Returns what went wrong in each. */
export async function failuresOf(definition, makeSample, names = Object.keys(SCENARIOS)) {
  const prepare = async (name) => {
    const environment = new Environment(SCENARIOS[name].fault);
    return [name, definition, await makeSample(environment), environment];
  };
  const usual = await Promise.all(
    names
      .filter((name) => !SCENARIOS[name].needs && (SCENARIOS[name].kinds?.includes(definition.kind) ?? true))
      .map(prepare),
  );
  const { asked } = usual[0].at(-1);
  const faulty = await Promise.all(names.filter((name) => asked.has(SCENARIOS[name].needs)).map(prepare));
  return (await Promise.all([...usual, ...faulty].map((parameters) => play(...parameters)))).flat();
}
