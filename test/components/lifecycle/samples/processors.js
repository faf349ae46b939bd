// A sample for each processor. scenarios.js says what a sample is.
import { databaseOf } from '../../../support/maxmind.js';
import { nameServer, tcpSender } from '../peers.js';
import { TEXTS } from '../scenarios.js';

const SET = [{ key: 'team', value: 'checkout', action: 'upsert' }];
/** So that the timer fires, and may be doing its work at the stop. */
const OFTEN = '5ms';

const lookup = (source, from_attribute = 'user') => ({
  config: { source, attributes: [{ key: 'found', from_attribute }] },
});

export const processors = {
  attributes: () => ({ config: { actions: SET } }),
  batch: () => ({ config: { timeout: OFTEN } }),
  filter: () => ({ config: { log_conditions: ['log.body == "noise"'] } }),
  flatten: () => ({}),
  geoip: (environment) => {
    const database_path = environment.file('city.mmdb', databaseOf([192, 0, 2], { postal: { code: '9008' } }));
    return { config: { providers: { maxmind: { database_path, reload_interval: OFTEN } }, context: 'record' } };
  },
  integration: () => {
    const shop = { processors: { resource: { attributes: SET } }, pipelines: { logs: { processors: ['resource'] } } };
    return { config: { name: 'shop' }, extensions: { config_integrations: { integrations: { shop } } } };
  },
  log_dedup: {
    'sending when its interval ends': () => ({ config: { interval: OFTEN } }),
    'holding records': () => ({ config: { interval: '1h' }, holds: true }),
  },
  lookup: {
    noop: () => lookup({ type: 'noop' }),
    yaml: (environment) =>
      lookup({ type: 'yaml', path: environment.file('users.yaml', 'ada: admin'), reload_interval: OFTEN }),
    csv: (environment) =>
      lookup({ type: 'csv', path: environment.file('users.csv', 'user,role\nada,admin\n'), reload_interval: OFTEN }),
    dns: async (environment) => {
      const server = await environment.backend(nameServer(TEXTS.map((text) => `${text}.test`)));
      return lookup({ type: 'dns', record_type: 'A', server, timeout: environment.fault ? '200ms' : '1m' }, 'host');
    },
  },
  memory_limiter: () => ({ config: { limit_percentage: 100, spike_limit_percentage: 1, check_interval: OFTEN } }),
  probabilistic_sampler: () => ({ config: { sampling_percentage: 100 } }),
  rate_limiter: {
    'under its limit': () => ({ config: { records_per_second: 1000 } }),
    'making a stream wait': () => {
      const send = tcpSender((text) => `${text}\n`);
      return {
        config: { records_per_second: 0.001 },
        receivers: { tcp_log: { listen_address: '127.0.0.1:0' } },
        holds: true,
        // A full bucket lets the first batch through, and the next waits.
        async give(gateway, text, run) {
          const limiter = run.instance('rate_limiter');
          for (const line of [`before ${text}`, text]) {
            const { uses } = limiter;
            send(gateway, line);
            await run.until(() => limiter.uses > uses, 'the limiter to be given a batch');
          }
        },
      };
    },
  },
  redaction: () => ({ config: { allow_all_keys: true, blocked_values: ['ada'] } }),
  resource: () => ({ config: { attributes: SET } }),
  resource_detection: () => ({
    config: { detectors: ['env', 'system'], system: { hostname_sources: ['os'] }, refresh_interval: OFTEN },
  }),
  transform: () => ({ config: { log_statements: ['set(log.attributes["copy"], log.body)'] } }),
};
