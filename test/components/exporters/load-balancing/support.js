import { QUICK_RETRY, STORAGE, simpleConfig } from '../../../support/gateway.js';
import { until } from '../../../support/wait.js';

export const range = (from, count) => Array.from({ length: count }, (_, i) => from + i);

export const tracesAt = (backend) => backend.items.map((item) => Number.parseInt(item.traceId, 16) - 1);

export const balancer = (resolver, { otlp, ...more } = {}) =>
  simpleConfig({
    signals: ['traces'],
    extensions: STORAGE,
    exporters: {
      load_balancing: {
        resolver,
        sending_queue: { storage: 'file_storage' },
        protocol: { otlp: { tls: { insecure: true }, retry_on_failure: QUICK_RETRY, timeout: '30s', ...otlp } },
        ejection: { probe_interval: '50ms', probe_timeout: '10s' },
        ...more,
      },
    },
  });

/** Resolves once the gateway's latest list is this one. */
export const balancingOver = (gateway, backends) =>
  until(
    () =>
      gateway.logs.findLast((line) => line.msg === 'Balancing over backends')?.backends ===
      backends.toSorted().join(', '),
    () => `${backends} in\n${gateway.run.stderr}`,
  );
