// The real planner and the real service, with the workers on this thread. A worker thread takes its leaks with it when
// it ends, so only here can a test see them. No other file of the suite knows the engine.
import { createRequire } from 'node:module';
import { withPlugins } from '../../../dist/src/components/plugins/registry.js';
import { loadConfig } from '../../../dist/src/config/load.js';
import { planConfig } from '../../../dist/src/engine/plan/planner.js';
import { registry } from '../../../dist/src/registry.js';
import { closable, Instance } from './instances.js';
import { currentOwner, Ledger, Owner } from './leaks.js';

const require = createRequire(import.meta.url);
/** The package's entry passes on the default export of this file. */
const piscina = require(require.resolve('piscina').replace(/main\.js$/, 'index.js'));
const Piscina = piscina.default;
/** Node's own `import`. Vitest's asks another process about each new URL, which is slow. */
const { load } = await import('data:text/javascript,export const load = (url) => import(url)');
let workersMade = 0;

/** As much of a Piscina pool as the engine uses. Pools that components make are real. */
class InThreadPool {
  #tasks;
  #running = new Set();

  constructor(options) {
    // biome-ignore lint/correctness/noConstructorReturn: it stands in for Piscina's constructor.
    if (!options.filename.includes('/src/engine/')) return new Piscina(options);
    // The query gives each worker its own copy of the module's variables.
    this.#tasks = load(`${options.filename}?worker=${workersMade++}`);
  }

  on() {}

  run(argument, { name = 'default', transferList: transfer } = {}) {
    const copy = structuredClone(argument, { transfer });
    const result = this.#tasks.then((tasks) => tasks[name](copy));
    if (name !== 'default') this.#running.add(result);
    return result;
  }

  destroy() {
    return Promise.allSettled(this.#running);
  }
}

piscina.default = { Piscina: InThreadPool };
if ((await import('piscina')).Piscina !== InThreadPool)
  throw new Error('piscina was loaded before it could be replaced');

const { Service } = await import('../../../dist/src/engine/main/service.js');

// A plan names each component's module by a URL. These make `create` in such a module come back to its gateway.
const CREATE = 'sluice lifecycle suite';
globalThis[CREATE] = (about, config, context, ...rest) =>
  currentOwner().gateway.create(about, config, context, ...rest);
const moduleFor = (about) =>
  `data:text/javascript,${encodeURIComponent(
    `export const create = (...given) => globalThis['${CREATE}'](${JSON.stringify(about)}, ...given);`,
  )}`;

export class Gateway {
  ledger = new Ledger();
  /** Every instance of a component, in the order of creation. */
  instances = [];
  /** Each request that an exporter has delivered, as text. */
  delivered = [];
  log = [];
  /** When set, each component is also created and stopped without a start, before the instance that runs. */
  stopsUnstarted = false;
  #owner = Object.assign(new Owner('the engine', this.ledger), { gateway: this });
  #service;
  #next;
  #definitions;

  /** `definitions` are known beside the registry's. */
  constructor(definitions = []) {
    this.#definitions = definitions;
  }

  async start(config) {
    const loaded = await this.#plan(config, 1);
    await this.#owner.run(() => {
      this.#service = new Service(loaded, async () => this.#next);
      const { gateway, telemetry } = this.#service;
      telemetry.write = (line) => this.log.push(line);
      for (const [holder, name] of [
        [gateway.board, 'watch'],
        [gateway, 'watchReloads'],
        [gateway, 'tap'],
      ])
        holder[name] = closable('watcher on the gateway', holder[name].bind(holder));
      return this.#service.start();
    });
  }

  /** Reloads as if every component's settings had changed. */
  async reload(config) {
    this.#next = await this.#plan(config, 2);
    return this.#owner.run(() => this.#service.gateway.reload());
  }

  /** Does nothing the second time, or after a start that failed. */
  async stop() {
    const service = this.#service;
    if (service?.gateway.isReady()) await this.#owner.run(() => service.stop());
  }

  /** The port of the listener of this kind: http, grpc, tcp or udp. */
  port(kind) {
    const { listener } = this.#service.listeners.all.find(({ spec }) => spec.kind === kind);
    return Number(listener.address.split(':').at(-1));
  }

  async create({ module, ...about }, config, context, ...rest) {
    const make = () => {
      const instance = new Instance(about, context.thread.role, this);
      this.instances.push(instance);
      return instance.create(module, config, context, ...rest);
    };
    if (this.stopsUnstarted) await (await make()).stop();
    return make();
  }

  async #plan(config, generation) {
    const document = await loadConfig({ locations: [`yaml:${JSON.stringify(config)}`], texts: [], sets: [], env: {} });
    const known = { ...registry, definitions: [...registry.definitions, ...this.#definitions] };
    const plan = structuredClone(planConfig(document, await withPlugins(known, document)).plan);
    const { extensions, receivers, exporters, connectors, pipelines } = plan;
    const processors = pipelines.flatMap((pipeline) => pipeline.processors);
    for (const each of new Set([extensions, receivers, processors, exporters, connectors].flat())) {
      const { kind, id, module, provides } = each;
      // The engine refuses to replace a storage whose files are open.
      each.module = moduleFor({ kind, id, module, generation: provides?.includes('storage') ? 0 : generation });
    }
    return { plan, shown: '', notices: [] };
  }
}
