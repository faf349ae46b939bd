// Both extensions, through the real command, against opamp-go's server and agents.
import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { offer, reports, startPeer } from '../components/extensions/opamp/peer.js';
import { httpBackend } from '../support/backends.js';
import { authority, writeFiles } from '../support/certificates.js';
import { logs } from '../support/data.js';
import { ANY_PORT, STORAGE, scratchFolder, simpleConfig, startGateway } from '../support/gateway.js';
import { freePort } from '../support/ports.js';
import { encode } from '../support/proto.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';

const token = 'Bearer s3cret';
const configWith = (extensions) =>
  simpleConfig({ extensions, exporters: { nop: {} }, signals: ['logs'], service: { sharding: { workers: 1 } } });

async function secureServer() {
  const folder = scratchFolder();
  const ca = await authority();
  const { cert, key } = await ca.issue();
  writeFiles(folder, { 'ca.pem': ca.cert, 'cert.pem': cert, 'key.pem': key });
  const start = (listen) => startPeer({ listen, token, cert: 'cert.pem', key: 'key.pem' }, onTestFinished, folder);
  return { folder, start, server: await start(ANY_PORT) };
}

const plain = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, value.stringValue]));
const configIn = ({ effectiveConfig }) =>
  effectiveConfig && parse(Buffer.from(effectiveConfig.configMap.configMap[''].body, 'base64').toString());

describe.each([
  ['ws', 'wss', {}],
  ['http', 'https', { polling_interval: '100ms' }],
])('opamp over %s', (transport, scheme, more) => {
  test('reports, takes configs, and is the same agent after a restart', async () => {
    const { folder, server, start } = await secureServer();
    const endpoint = `${scheme}://${server.address}/v1/opamp`;
    const opamp = {
      server: { [transport]: { endpoint, tls: { ca_file: 'ca.pem' }, auth: 'bearertokenauth', ...more } },
      storage: 'file_storage',
      capabilities: { accepts_remote_config: true, accepts_restart_command: true },
      agent_description: { non_identifying_attributes: { site: 'Zürich' } },
    };
    let gateway = await startGateway(configWith({ ...STORAGE, bearertokenauth: { token: 's3cret' }, opamp }), {
      folder,
    });

    const first = await server.heard(() => true);
    let { instanceUid } = first;
    const identity = plain(first.agentDescription.identifyingAttributes);
    expect(identity['service.name']).toBe('sluice');
    expect(identity['service.instance.id'].replaceAll('-', '')).toBe(
      Buffer.from(instanceUid, 'base64').toString('hex'),
    );
    expect(plain(first.agentDescription.nonIdentifyingAttributes)).toMatchObject({
      site: 'Zürich',
      'os.type': 'linux',
    });
    expect(configIn(first).extensions.bearertokenauth).toEqual({ token: '[REDACTED]' });
    const { health } = await server.heard(
      ({ health }) =>
        health?.healthy && health.componentHealthMap['pipeline:logs'].componentHealthMap?.['receiver:otlp'],
    );
    expect(health.componentHealthMap['pipeline:logs'].componentHealthMap['exporter:nop'].status).toBe('StatusOK');

    const ask = (message, passes) => {
      const from = server.messages().length;
      server.send({ instanceUid, ...message });
      return server.heard(passes, from);
    };
    const listed = await ask({ flags: 2 }, ({ availableComponents }) => availableComponents?.components);
    expect(listed.availableComponents.components.receivers.subComponentMap).toHaveProperty('otlp');

    // It changes the extension's own settings too, so the one that asked for the reload is replaced by it.
    const backend = await httpBackend();
    const good = {
      exporters: stringify({ exporters: { otlp_http: { endpoint: backend.url } } }),
      '': stringify({
        extensions: { opamp: { agent_description: { non_identifying_attributes: { site: 'Bern' } } } },
        service: { extensions: [], pipelines: { logs: { exporters: ['otlp_http'] } } },
      }),
    };
    await ask(offer('good', good), reports('good', 'APPLIED'));
    await server.heard((message) => configIn(message)?.exporters.otlp_http);
    const failed = await ask(offer('bad', { 'a.yaml': 'exporters:\n  otpl: {}' }), reports('bad', 'FAILED'));
    expect(failed.remoteConfigStatus.errorMessage).toMatch(/^remote config a.yaml:2: .*no exporter of type "otpl"/);
    server.send({ instanceUid, command: {} });
    await until(async () => (await gateway.metric('sluice_config_reloads', { outcome: 'applied' })) === 2);
    const delivers = async (count) => {
      expect((await post(gateway, 'logs', encode('logs', logs(['one'])))).status).toBe(200);
      await until(() => backend.requests.length === count);
    };
    await delivers(1);

    const assigned = randomBytes(16).toString('base64');
    await ask({ agentIdentification: { newInstanceUid: assigned } }, (message) => message.instanceUid === assigned);
    instanceUid = assigned;
    const before = server.messages().length;
    expect(await gateway.stop()).toBe(0);
    await server.heard(({ agentDisconnect }) => agentDisconnect, before);
    expect(server.messages().map(({ sequenceNum = 0 }) => Number(sequenceNum))).toEqual([...server.messages().keys()]);

    // With the server away, the stored config comes back by itself.
    await server.stop();
    gateway = await gateway.restart();
    await gateway.logged(/The config is reloaded/);
    await delivers(2);
    const again = await start(server.address);
    expect((await again.heard(reports('good', 'APPLIED'))).instanceUid).toBe(assigned);

    backend.answer = () => ({ status: 503 });
    await post(gateway, 'logs', encode('logs', logs(['two'])));
    const exporter = ({ health }) =>
      health?.componentHealthMap['pipeline:logs'].componentHealthMap['exporter:otlp_http'];
    const ill = await again.heard((message) => exporter(message)?.status === 'StatusRecoverableError');
    expect(exporter(ill).lastError).toContain('503');
    expect(ill.health.healthy).toBeUndefined();
  });
});

test.each(['custom_message', 'handshake'])('opampgateway relays over TLS, and asks by %s', async (authentication) => {
  const { folder, server, start } = await secureServer();
  const endpoint = `wss://${server.address}/v1/opamp`;
  const opampgateway = {
    server: { endpoint, authentication, tls: { ca_file: 'ca.pem' }, headers: { Authorization: token } },
    listener: { endpoint: `127.0.0.1:${await freePort()}`, tls: { cert_file: 'cert.pem', key_file: 'key.pem' } },
  };
  const gateway = await startGateway(configWith({ opampgateway }), { folder });
  const url = `wss://${(await gateway.logged(/Relaying OpAMP/)).address}/v1/opamp`;
  await until(async () => (await gateway.metric('sluice_opampgateway_connections', { direction: 'upstream' })) === 3);
  const agents = (flags) => startPeer({ url, ca: 'ca.pem', ...flags }, onTestFinished, folder);
  const uidsAt = (peer) => new Set(peer.messages().map(({ instanceUid }) => instanceUid));

  await agents({ token, count: 6 });
  await until(() => uidsAt(server).size === 6);
  const links = new Map(server.of('message').map(({ message, connection }) => [message.instanceUid, connection]));
  const spread = [...new Set(links.values())].map((link) => [...links.values()].filter((each) => each === link).length);
  expect(spread).toEqual([2, 2, 2]);

  const stranger = await agents({ token: 'Bearer wrong' });
  await until(() => stranger.of('refused')[0]);
  expect(await gateway.logged(/An agent is refused/)).toMatchObject({ status: 401 });
  await stranger.stop();
  expect(uidsAt(server).size).toBe(6);

  const [renamed, ...others] = links.keys();
  const assigned = randomBytes(16).toString('base64');
  server.send({ instanceUid: renamed, agentIdentification: { newInstanceUid: assigned }, flags: 1 });
  await server.heard(({ instanceUid }) => instanceUid === assigned);
  const uids = [assigned, ...others];
  async function eachTakesItsOwn(peer, round) {
    for (const instanceUid of uids) peer.send({ instanceUid, ...offer(round + instanceUid, { '': 'a: 1' }) });
    for (const uid of uids) expect((await peer.heard(reports(round + uid, 'APPLIED'))).instanceUid).toBe(uid);
  }
  await eachTakesItsOwn(server, 'first');

  const from = server.messages().length;
  server.drop(links.get(others[0]));
  await server.heard(({ instanceUid }) => instanceUid === others[0], from);

  await server.stop();
  const again = await start(server.address);
  await until(() => uidsAt(again).size === 6);
  await eachTakesItsOwn(again, 'second');

  // A reload that changes the extension takes its port over, and the agents come back on the one connection.
  opampgateway.server.connections = 1;
  writeFiles(folder, { 'config.yaml': stringify(configWith({ opampgateway })) });
  gateway.run.child.kill('SIGHUP');
  const uidsOn = (link) =>
    again.of('message').flatMap((each) => (each.connection === link ? each.message.instanceUid : []));
  await until(
    () =>
      new Set(uidsOn(again.of('message').at(-1).connection)).size === 6 && gateway.run.stderr.includes('is reloaded'),
  );
  await eachTakesItsOwn(again, 'third');
  expect(await gateway.stop()).toBe(0);
});
