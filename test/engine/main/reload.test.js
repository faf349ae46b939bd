import { once } from 'node:events';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { readConfig } from '../../../dist/src/cli/read-config.js';
import { grpcBackend, httpBackend } from '../../support/backends.js';
import { attributesOf, logs, numbered, spans } from '../../support/data.js';
import {
  ANY_PORT,
  OTLP,
  QUICK_RETRY,
  STORAGE,
  scratchFolder,
  simpleConfig,
  startGateway,
} from '../../support/gateway.js';
import { freePort } from '../../support/ports.js';
import { grpcSender, openTcp, post } from '../../support/send.js';
import { until } from '../../support/wait.js';
import { startService } from '../support.js';

const APPLIED = { isApplied: true };
const refused = (pattern) => ({ isApplied: false, reason: expect.stringMatching(pattern) });
const logsOnly = (parts) => simpleConfig({ signals: ['logs'], ...parts });
const storageIn = (folder) => ({ file_storage: { directory: join(folder, 'data') } });
const send = async (gateway, bodies) => (await post(gateway, 'logs', logs(bodies))).status;

test('twenty reloads under load lose nothing, refuse nothing and close no connection', async () => {
  const [disk, memory] = [await grpcBackend(), await httpBackend()];
  let answers = 0;
  memory.answer = () => (++answers % 7 === 0 ? { status: 503 } : undefined);
  const configOf = (round, folder) =>
    logsOnly({
      extensions: storageIn(folder),
      receivers: { otlp: OTLP, tcp_log: { listen_address: ANY_PORT, attributes: { round: String(round) } } },
      processors: { ...(round % 2 === 0 && { scripted: {} }), batch: { timeout: `${10 + (round % 3)}ms` } },
      exporters: {
        otlp: { endpoint: disk.address, tls: { insecure: true }, sending_queue: { storage: 'file_storage' } },
        otlp_http: { endpoint: memory.url, headers: { round: String(round) }, retry_on_failure: QUICK_RETRY },
        ...(round % 4 === 1 && { file: { path: join(folder, 'out.jsonl') } }),
      },
    });
  const gateway = await startService((folder) => configOf(0, folder));
  const [grpc, socket] = [grpcSender(gateway), await openTcp(Number(gateway.address('tcp').split(':')[1]))];
  const sent = [];
  const fresh = (count) => numbered(`record ${sent.length}`, count).filter((body) => sent.push(body));
  const results = new Set();
  let isOver = false;
  let rest = '';
  const senders = [
    async () => results.add(await send(gateway, fresh(5))),
    async () => results.add((await grpc('logs', logs(fresh(5)))).code),
    async () => {
      // Every write ends within a line.
      const text = `${rest}${fresh(3).join('\n')}\n`;
      rest = text.slice(-4);
      socket.write(text.slice(0, -4));
      await new Promise((resolve) => setTimeout(resolve, 5));
    },
  ].map(async (once) => {
    while (!isOver) await once();
  });
  for (let round = 1; round <= 20; round++) {
    expect(await gateway.reload(configOf(round, gateway.folder))).toEqual(APPLIED);
    await until(() => memory.items.some((item) => attributesOf(item).round === String(round)));
  }
  isOver = true;
  await Promise.all(senders);
  expect(socket.readyState).toBe('open');
  socket.end(rest);

  expect([...results].sort()).toEqual([0, 200]);
  for (const backend of [disk, memory]) {
    await backend.received(sent.length);
    expect(backend.bodies.sort()).toEqual(sent.toSorted());
  }
  expect(memory.requests.at(-1).headers.round).toBe('20');
  // As on SIGHUP: the last text that was applied still stands.
  expect(await gateway.service.gateway.reload()).toEqual(APPLIED);
  expect(gateway.service.gateway.effectiveConfig()).toContain('round: "20"');
  expect(await gateway.metric('otelcol_receiver_accepted_log_records')).toBe(sent.length);
  await until(() => !gateway.service.board.all.has('exporter file'));
});

test('a config that is wrong, or that cannot start, changes nothing and says why', async () => {
  const [backend, other, healthPort] = [await httpBackend(), await httpBackend(), await freePort()];
  const configOf = (folder, changes) =>
    logsOnly({
      extensions: { ...storageIn(folder), health_check: { endpoint: `127.0.0.1:${healthPort}` } },
      exporters: { otlp_http: { endpoint: backend.url, headers: { key: 'hunter2' } } },
      ...changes,
    });
  const gateway = await startService(configOf);
  const { service, folder } = gateway;
  const before = { config: service.gateway.effectiveConfig(), address: gateway.address('http') };
  expect(before.config).toContain('key: "[REDACTED]"');
  const heard = [];
  service.gateway.board.watch((component, { state }) => component.includes('health') || heard.push(state));
  const exporters = { otlp_http: { endpoint: other.url } };
  const moved = { ...storageIn(folder), health_check: { endpoint: `127.0.0.1:${healthPort}`, path: '/moved' } };
  const pull = { exporter: { prometheus: { host: '127.0.0.1', port: other.port } } };

  for (const [changes, reason] of [
    [{ exporters: { otlp_http: { endpont: other.url } } }, /remote:\d+.*endpont/],
    [{ exporters, extensions: moved, processors: { scripted: { fails: true } } }, /scripted: it was told to fail/],
    [{ exporters, receivers: { otlp: { protocols: { http: { endpoint: other.address } } } } }, /already in use/],
    [{ exporters, service: { telemetry: { metrics: { readers: [{ pull }] } } } }, /metrics: .*already in use/],
    [{ exporters, service: { telemetry: { logs: { output_paths: [folder] } } } }, /logs: cannot write/],
    [{ exporters, service: { sharding: { workers: 3 } } }, /service::sharding.*restart/],
    [{ extensions: { file_storage: { directory: join(folder, 'data'), fsync: false } } }, /file_storage.*restart/],
  ]) {
    expect(await gateway.reload(configOf(folder, changes))).toEqual(refused(reason));
    expect(await send(gateway, ['still'])).toBe(200);
  }
  expect(heard).toEqual([]);

  // A source starts only once the new graph has the data, so here the last config is brought back.
  const source = { exporters, receivers: { otlp: OTLP, scripted: { fails: true } } };
  expect(await gateway.reload(configOf(folder, source))).toEqual(refused(/receiver scripted: it was told to fail/));
  expect(await send(gateway, ['still'])).toBe(200);

  await backend.received(8);

  // Shards that the new config kills come back with the old one.
  const deadly = configOf(folder, { exporters, processors: { scripted: { exits: true } } });
  expect(await gateway.reload(deadly)).toEqual(refused(/exit/));
  await until(() => gateway.log().match(/running again/g)?.length === 2);
  await until(() => [...service.board.all.values()].every(({ state }) => state === 'ok'));
  expect([...service.board.all.keys()]).toEqual(expect.arrayContaining(['receiver otlp', 'exporter otlp_http']));
  expect(await send(gateway, ['after'])).toBe(200);
  await until(() => backend.bodies.includes('after'));
  expect(other.attempts).toEqual([]);
  expect({ config: service.gateway.effectiveConfig(), address: gateway.address('http') }).toEqual(before);
  const status = await (await fetch(`http://127.0.0.1:${healthPort}/status`)).json();
  expect(status).toMatchObject({ ready: true, state: 'ok' });
  expect((await fetch(`http://127.0.0.1:${healthPort}/`)).status).toBe(200);
  expect(await gateway.metric('sluice_config_last_reload_successful')).toBe(0);
});

test('queues keep their data when their exporter is changed or removed, and processors pass on what they hold', async () => {
  const [dead, mended, late] = [
    await httpBackend({ isUp: false }),
    await httpBackend(),
    await httpBackend({ isUp: false }),
  ];
  const to = ({ url }, sending_queue) => ({ endpoint: url, retry_on_failure: QUICK_RETRY, sending_queue });
  const onDisk = { storage: 'file_storage' };
  const configOf = (folder, exporters) =>
    logsOnly({ extensions: storageIn(folder), processors: { scripted: {} }, exporters });
  const gateway = await startService((folder) =>
    configOf(folder, {
      'otlp_http/changed': to(dead),
      'otlp_http/to_disk': to(dead),
      'otlp_http/waiting': to(dead, { enabled: false }),
      'otlp_http/removed': to(late),
      'otlp_http/removed_disk': to(dead, onDisk),
    }),
  );
  const { board } = gateway.service.gateway;
  expect(await send(gateway, ['hold'])).toBe(200);
  const answer = send(gateway, ['queued']);
  await until(() => board.all.get('exporter otlp_http/changed').state === 'recoverable_error');

  const named = (name, queue) => ({ [`otlp_http/${name}`]: { ...to(mended, queue), headers: { name } } });
  const next = { ...named('changed'), ...named('to_disk', onDisk), ...named('waiting', { enabled: false }) };
  expect(await gateway.reload(configOf(gateway.folder, next))).toEqual(APPLIED);
  expect(await answer).toBe(200);
  const bodiesOf = (name) =>
    mended.requests
      .filter(({ headers }) => headers.name === name)
      .flatMap(({ items }) => items.map(({ body }) => body.stringValue));
  await until(() => bodiesOf('changed').length === 2 && bodiesOf('to_disk').length === 2);
  expect(bodiesOf('changed').sort()).toEqual(['hold', 'queued']);
  expect(board.all.get('exporter otlp_http/changed').state).toBe('ok');

  await late.start();
  await late.received(2);
  await until(() => !board.all.has('exporter otlp_http/removed'));
  expect(gateway.log()).toMatch(/no longer in the config; it is kept.*removed_disk/);
  expect(await gateway.reload(configOf(gateway.folder, named('removed_disk', onDisk)))).toEqual(APPLIED);
  await until(() => bodiesOf('removed_disk').length === 2);
});

test('a stream that waits at a full queue goes on, in order, once a reload removes that exporter', async () => {
  const [dead, backend] = [await httpBackend({ isUp: false }), await httpBackend()];
  const healthy = { otlp_http: { endpoint: backend.url, sending_queue: { num_consumers: 1 } } };
  const full = { endpoint: dead.url, sending_queue: { storage: 'file_storage', queue_size: 1 } };
  const configOf = (folder, exporters, attributes) =>
    logsOnly({
      extensions: storageIn(folder),
      receivers: { tcp_log: { listen_address: ANY_PORT, attributes } },
      exporters,
    });
  const gateway = await startService((folder) => configOf(folder, { ...healthy, 'otlp_http/full': full }));
  const socket = await openTcp(Number(gateway.address('tcp').split(':')[1]));
  socket.write('one\n');
  await backend.received(1);
  socket.write('two\nthr');
  await until(() => gateway.log().includes('The queue has no room'));

  expect(await gateway.reload(configOf(gateway.folder, healthy, { changed: 'yes' }))).toEqual(APPLIED);
  socket.write('ee\n');
  await backend.received(3);
  expect(backend.bodies).toEqual(['one', 'two', 'three']);
  await until(() => !gateway.service.board.all.has('exporter otlp_http/full'));
});

test("an extension's text is merged over the command line's config", async () => {
  const configOf = (exporter) => stringify(logsOnly({ exporters: { [exporter]: {} } }));
  const read = (given) => readConfig({ config: [`yaml:${configOf('nop')}`], given: { name: 'remote', ...given } });
  const exportersOf = async (given) => Object.keys((await read(given)).document.value.exporters);
  expect(await exportersOf({ yaml: configOf('debug') })).toEqual(['nop', 'debug']);
  await expect(read({ yaml: 'exporters: {nope: {}}' })).rejects.toThrow(/^remote:1: exporters::nope/);
});

test('SIGHUP and --watch reload, with the same port for a changed listener and a new token on the same connection', async () => {
  const [backend, port, folder] = [await httpBackend(), await freePort(), scratchFolder()];
  const configOf = (signals, level = 'info') =>
    simpleConfig({
      signals,
      extensions: { ...STORAGE, bearertokenauth: { token: '${file:token}' } },
      receivers: {
        otlp: { protocols: { http: { endpoint: `127.0.0.1:${port}`, auth: { authenticator: 'bearertokenauth' } } } },
      },
      exporters: { otlp_http: { endpoint: backend.url } },
      service: { telemetry: { logs: { level, output_paths: ['stderr', 'log'] } } },
    });
  writeFileSync(join(folder, 'token'), 'first');
  const gateway = await startGateway(configOf(['traces']), { folder, args: ['--watch'] });
  const reloads = (count) => until(() => gateway.logs.filter(({ msg }) => /reloaded/.test(msg)).length >= count);
  const status = async (token) =>
    (await post(gateway, 'logs', logs(['a']), { authorization: `Bearer ${token}` })).status;
  const replace = (name, text) => {
    writeFileSync(join(folder, 'next'), text);
    renameSync(join(folder, 'next'), join(folder, name));
  };

  replace('config.yaml', 'receivers: [');
  await reloads(1);
  expect(await gateway.logged(/not reloaded/)).toMatchObject({ reason: expect.stringContaining('config.yaml:') });
  replace('config.yaml', stringify(configOf(['traces', 'logs'], 'debug')));
  await reloads(2);
  expect(await status('first')).toBe(200);

  const socket = await openTcp(port);
  renameSync(join(folder, 'log'), join(folder, 'log.1'));
  replace('token', 'second');
  gateway.run.child.kill('SIGHUP');
  await reloads(3);
  expect([await status('first'), await status('second')]).toEqual([401, 200]);
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 4/);
  expect(readFileSync(join(folder, 'log'), 'utf8')).toContain('The config is reloaded');
  await gateway.logged(/"level":"debug"/);
  expect(await gateway.stop()).toBe(0);
});

test('a reload does not send again the shares that some backends of a balancer have taken', async () => {
  const backends = [await grpcBackend(), await grpcBackend()];
  const configOf = (timeout, folder) =>
    simpleConfig({
      signals: ['traces'],
      extensions: storageIn(folder),
      exporters: {
        load_balancing: {
          protocol: { otlp: { tls: { insecure: true } } },
          resolver: { static: { hostnames: backends.map(({ address }) => address) } },
          sending_queue: { storage: 'file_storage', batch: { min_size: 51, flush_timeout: timeout } },
        },
      },
    });
  const gateway = await startService((folder) => configOf('1h', folder));
  const count = () => backends[0].items.length + backends[1].items.length;
  // Of an odd number, exactly one backend gets enough for a batch.
  await post(gateway, 'traces', spans(Array.from({ length: 101 }, (_, number) => number)));
  await until(() => count() >= 51);
  expect(await gateway.reload(configOf('1ms', gateway.folder))).toEqual(APPLIED);
  await post(gateway, 'traces', spans([1000]));
  await until(() => count() >= 102);
  expect(count()).toBe(102);
});
