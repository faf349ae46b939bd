// For running many cases through one Collector and one gateway: a pipeline for each case, told apart by a header.
import { httpBackend } from './backends.js';

export const byJson = (a, b) => JSON.stringify(a).localeCompare(JSON.stringify(b));
const isEmpty = (value) => typeof value === 'object' && Object.keys(value).length === 0;

/**
 * Without what cannot be told apart: the order of keys, which Go draws at random, and a message that is empty or
 * absent.
 */
export function canonical(value) {
  if (Array.isArray(value)) {
    const items = value.map(canonical);
    // An empty key is absent on the wire, so one pair alone does not show that this is a map.
    return value.some((item) => item?.key !== undefined) ? items.sort(byJson) : items;
  }
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).flatMap(([key, inner]) =>
    inner === undefined ? [] : [[key, canonical(inner)]],
  );
  return Object.fromEntries(entries.filter(([key, inner]) => key.endsWith('Value') || !isEmpty(inner)).sort());
}

/** `pipelineOf(index)` gives the signal, receivers and processors of a case. */
export async function casePipelines(count, pipelineOf) {
  const backend = await httpBackend();
  const config = { exporters: {}, service: { pipelines: {} } };
  for (let index = 0; index < count; index++) {
    const { signal = 'logs', ...pipeline } = pipelineOf(index);
    const exporter = `otlp_http/${index}`;
    config.exporters[exporter] = {
      endpoint: backend.url,
      compression: 'none',
      headers: { 'x-case': String(index) },
      timeout: '60s',
      sending_queue: { enabled: false },
    };
    config.service.pipelines[`${signal}/${index}`] = { ...pipeline, exporters: [exporter] };
  }
  const itemsOf = (index) =>
    backend.requests.flatMap(({ headers, items }) => (headers['x-case'] === String(index) ? items : []));
  return { config, itemsOf };
}
