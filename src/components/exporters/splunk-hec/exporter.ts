// Posts events to Splunk's HTTP Event Collector. The first shard also sends the health check and the heartbeats.

import { hostname } from 'node:os';
import type { Timer } from '../../../base/clock.ts';
import { messageOf } from '../../../base/errors.ts';
import { VERSION } from '../../../base/version.ts';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import { itemised } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import { HttpClient } from '../../../net/http/client.ts';
import { requestOnce } from '../../../net/http/request-once.ts';
import { JSON_TYPE } from '../../../net/status.ts';
import { NO_BYTES } from '../../../otlp/wire.ts';
import { leadingItems, recordByRecord } from '../shared/limits.ts';
import type { Config } from './definition.ts';
import { PROFILING } from './events.ts';
import { hecRequestOf, outcomeOf } from './post.ts';

const EVENTS_PATH = '/services/collector';
const PROBE_TIMEOUT_MS = 10_000;
const MAX_PROBE_ANSWER_BYTES = 64 * 1024;

/** Raw text has no envelope, so its source, source type and index go in the URL's query. */
function urlOf(config: Config): string {
  const url = new URL(config.endpoint);
  if (url.pathname === '/') url.pathname = config.export_raw ? `${EVENTS_PATH}/raw` : EVENTS_PATH;
  for (const name of config.export_raw ? (['source', 'sourcetype', 'index'] as const) : [])
    if (config[name] && !url.searchParams.has(name)) url.searchParams.set(name, config[name]);
  return url.href;
}

export const create: CreateExporter<Config> = async (config, { clock, log, thread }) => {
  const compression = config.disable_compression ? 'none' : config.compression;
  const compressor = await compressorFor(compression, config.compression_params.level || 1);
  const client = new HttpClient(urlOf(config), config);
  const version = config.splunk_app_version ?? VERSION;
  const plain = {
    authorization: `Splunk ${config.token}`,
    'content-type': JSON_TYPE,
    __splunk_app_name: config.splunk_app_name,
    __splunk_app_version: version,
  };
  const headers = compression === 'gzip' ? { ...plain, 'content-encoding': 'gzip' } : plain;
  const probes = new Set<AbortController>();
  let heartbeat: Timer | undefined;

  /** Sends a health check or a heartbeat. A failure is only logged, since the queue covers a backend that is down. */
  async function probe(what: string, url: string, body?: string): Promise<void> {
    const controller = new AbortController();
    probes.add(controller);
    const error = await requestOnce({
      url,
      settings: { ...config, headers: { ...config.headers, ...plain } },
      method: body ? 'POST' : 'GET',
      body,
      maxBytes: MAX_PROBE_ANSWER_BYTES,
      timeoutMs: PROBE_TIMEOUT_MS,
      signal: controller.signal,
    }).then(({ status }) => (status === 200 ? undefined : `HTTP ${status}`), messageOf);
    if (probes.delete(controller) && error) log.warn(`Splunk did not take the ${what}`, { error });
  }

  function sendHeartbeat(): void {
    const fields = { version, os: process.platform, arch: process.arch };
    const origin = { host: hostname(), source: 'otelcol', sourcetype: 'heartbeat', index: '_internal' };
    const url = urlOf(config).replace(/\/raw(\/1\.0)?(\?.*)?$/, '');
    void probe('heartbeat', url, JSON.stringify({ ...origin, event: 'HeartbeatInfo', fields }));
  }

  function scheduleHeartbeat(): void {
    heartbeat = clock.after(config.heartbeat.interval, () => {
      if (probes.size === 0) sendHeartbeat();
      scheduleHeartbeat();
    });
  }

  const encodingRoom = new EncodingRoom();

  return {
    encodingRoom,
    start() {
      if (thread.index > 0) return;
      if (config.health_check_enabled) void probe('health check', new URL(config.health_path, config.endpoint).href);
      if (config.heartbeat.startup) sendHeartbeat();
      if (config.heartbeat.interval > 0) scheduleHeartbeat();
    },
    async send(request) {
      const part = leadingItems(request, recordByRecord(request));
      if ('kind' in part) return part;
      const post = hecRequestOf(config, request.signal, part.bytes);
      if (post.sent.length === 0) return itemised(post.items, request.items);
      const own = {
        ...headers,
        ...(post.token && { authorization: `Splunk ${post.token}` }),
        ...(post.isProfiling && { 'x-splunk-instrumentation-library': PROFILING }),
      };
      const body = encodingRoom.hold(request, compressor.bytes(post.body));
      // The uncompressed body is not kept while the answer is awaited.
      post.body = NO_BYTES;
      return outcomeOf(post, request.items, await client.post(own, body, request));
    },
    stop() {
      heartbeat?.cancel();
      client.close();
      for (const controller of probes) controller.abort();
      probes.clear();
    },
  };
};
