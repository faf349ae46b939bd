// A sample for each connector, which joins the pipelines `logs/in` and `logs/out`. scenarios.js says what a sample is.

export const connectors = {
  count: () => ({
    config: { logs: { records: { attributes: [{ key: 'host' }] } } },
    to: 'metrics',
  }),
  failover: () => ({ config: { priority_levels: [['logs/out']] } }),
  forward: () => ({}),
  routing: () => ({
    config: { table: [{ context: 'log', condition: 'attributes["user"] == "ada"', pipelines: ['logs/out'] }] },
  }),
};
