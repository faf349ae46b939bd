// A sample for each extension, with a component that uses it. scenarios.js says what a sample is.
import { generateKeyPairSync, sign } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { kubeconfig, pod } from '../../../support/kubernetes.js';
import { freePort } from '../../../support/ports.js';
import { basic, bearer } from '../../../support/security.js';
import { scriptedServer, toServer, uid } from '../../extensions/opamp/support.js';
import { answering, http, httpServer, kubernetes, portOf, postLogs, redisServer } from '../peers.js';
import { tailing } from './receivers.js';

const { publicKey, privateKey } = generateKeyPairSync('ed25519');

/** The extension judges the senders of the OTLP receiver. */
export const guarding = (authenticator, headers) => ({
  receivers: { otlp: { protocols: { http: { endpoint: '127.0.0.1:0', auth: { authenticator } } } } },
  give: (gateway, text) => postLogs(gateway, text, headers),
});

/** The extension sets the headers of an exporter. */
const authorizing = async (authenticator) => ({
  exporters: { otlp_http: { endpoint: `http://127.0.0.1:${await answering('')()}`, auth: { authenticator } } },
});

const encoding = (type) => (environment) => ({
  exporters: { file: { path: join(environment.folder, 'out'), encoding: type } },
});

/** The extension's first endpoint of this type starts a receiver. */
function observing(observer, type, environment) {
  const { config, give } = tailing(environment);
  const receivers = { file_log: { rule: `type == "${type}"`, config } };
  return { receivers: { receiver_creator: { watch_observers: [observer], receivers } }, give };
}

const TEMPLATE = { processors: { flatten: {} }, pipelines: { logs: { processors: ['flatten'] } } };
const usingTemplate = { processors: { integration: { name: 'shop' } } };

function tokenFrom(iss) {
  const parts = [{ alg: 'EdDSA' }, { iss, aud: 'sluice', sub: 'ada', exp: 2 ** 32 }];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  return `${signed}.${sign(null, Buffer.from(signed), privateKey).toString('base64url')}`;
}

/** `heard` has each message that the server was sent, if it works. */
async function opampServer(environment) {
  const server = { heard: [] };
  const address = await environment.backend(async () => portOf(Object.assign(server, await scriptedServer()).endpoint));
  return { endpoint: `ws://${address}`, server };
}

export const extensions = {
  ack: () => ({
    receivers: { splunk_hec: { endpoint: '127.0.0.1:0', ack: { extension: 'ack' } } },
    give: (gateway, event) =>
      http(gateway.port('http'), '/services/collector', JSON.stringify({ event }), {
        'x-splunk-request-channel': '00000000-0000-4000-8000-000000000000',
      }),
  }),
  basicauth: {
    'for a listener': (environment) => ({
      config: { htpasswd: { file: environment.file('htpasswd', 'ada:secret\n') } },
      ...guarding('basicauth', basic('ada', 'secret')),
    }),
    'for an exporter': async (environment) => ({
      config: { client_auth: { username: 'ada', password_file: environment.file('password', 'secret') } },
      ...(await authorizing('basicauth')),
    }),
  },
  bearertokenauth: async (environment) => ({
    config: { filename: environment.file('token', 'secret') },
    ...guarding('bearertokenauth', bearer('secret')),
    ...(await authorizing('bearertokenauth')),
  }),
  config_integrations: () => ({ config: { integrations: { shop: TEMPLATE } }, ...usingTemplate }),
  file_integrations: ({ folder }) => {
    writeFileSync(join(folder, 'shop.yaml'), JSON.stringify(TEMPLATE));
    return { config: { path: folder }, ...usingTemplate };
  },
  file_storage: async (environment) => ({
    config: { directory: environment.directory(), fsync: false },
    exporters: {
      otlp_http: {
        endpoint: `http://${await environment.backend(answering(''))}`,
        sending_queue: { storage: 'file_storage' },
      },
    },
  }),
  headers_setter: async (environment) => ({
    config: { headers: [{ key: 'x-tenant', value_file: environment.file('tenant', 'shop') }] },
    ...(await authorizing('headers_setter')),
  }),
  health_check: async (environment) => {
    const port = await environment.port();
    return {
      config: { endpoint: `127.0.0.1:${port}` },
      give: (gateway, text) => Promise.all([http(port, '/status'), postLogs(gateway, text)]),
    };
  },
  host_observer: (environment) => {
    const listening = '0: 0100007F:0050 00000000:0000 0A 00000000:00000000 00:00000000 00000000 0 0 7 1\n';
    mkdirSync(join(environment.folder, 'net'));
    for (const table of ['tcp', 'tcp6', 'udp', 'udp6'])
      writeFileSync(join(environment.folder, 'net', table), `heading\n${table === 'tcp' ? listening : ''}`);
    vi.stubEnv('HOST_PROC', environment.folder);
    return { config: { refresh_interval: '5ms' }, ...observing('host_observer', 'hostport', environment) };
  },
  json_log_encoding: encoding('json_log_encoding'),
  k8s_observer: {
    'with a token': async (environment) => ({
      config: { kubeconfig: await kubernetes(environment, [pod('web', { nginx: [] })]) },
      ...observing('k8s_observer', 'pod', environment),
    }),
    'with a credential plugin that hangs': async (environment) => {
      const exec = { apiVersion: 'client.authentication.k8s.io/v1', command: 'sleep', args: ['20'] };
      const config = kubeconfig({ server: `http://127.0.0.1:${await freePort()}` }, { exec });
      return { config: { kubeconfig: environment.file('kubeconfig', config) } };
    },
  },
  live_page: async (environment) => {
    const port = await environment.port();
    return {
      config: { endpoint: `127.0.0.1:${port}` },
      // The tap is left open, as a browser would leave it.
      async give(gateway, text) {
        const tap = get(`http://127.0.0.1:${port}/api/tap?point=exporter:nop`, { agent: false }).on('error', () => {});
        const [response] = await once(tap, 'response');
        if (response.resume().on('error', () => {}).statusCode !== 200) throw new Error('the tap did not open');
        await Promise.all([http(port, '/api/state'), postLogs(gateway, text)]);
      },
    };
  },
  oauth2client: async (environment) => ({
    config: {
      client_id: 'sluice',
      client_secret_file: environment.file('secret', 'secret'),
      token_url: `http://${await environment.backend(httpServer(() => ({ access_token: 'token' })))}`,
    },
    ...(await authorizing('oauth2client')),
  }),
  oidc: async (environment) => {
    const serve = ({ url: { origin } }) => ({
      issuer: origin,
      jwks_uri: origin,
      keys: [publicKey.export({ format: 'jwk' })],
    });
    const issuer = `http://${await environment.backend(httpServer(serve))}`;
    return { config: { issuer_url: issuer, audience: 'sluice' }, ...guarding('oidc', bearer(tokenFrom(issuer))) };
  },
  opamp: {
    'over a WebSocket': async (environment) => {
      const { endpoint, server } = await opampServer(environment);
      return {
        config: { server: { ws: { endpoint } }, ppid: process.ppid },
        async give(gateway, text, run) {
          await postLogs(gateway, text);
          const isOpen = ({ socket }) => socket.readyState === WebSocket.OPEN;
          if (!environment.fault) await run.until(() => server.heard.some(isOpen), 'the agent to report');
        },
      };
    },
    'over HTTP': async (environment) => ({
      config: { server: { http: { endpoint: `http://${await environment.backend(answering(''))}` } } },
    }),
  },
  opampgateway: async (environment) => {
    const [{ endpoint, server }, port] = [await opampServer(environment), await environment.port()];
    const agents = [];
    onTestFinished(() => {
      for (const agent of agents) agent.terminate();
    });
    return {
      config: { server: { endpoint, connections: 1 }, listener: { endpoint: `127.0.0.1:${port}` } },
      // Each agent stays connected.
      async give(gateway, text, run) {
        await postLogs(gateway, text);
        if (environment.fault) return;
        // The relay turns agents away until it has reached its own server.
        const isLetIn = () => {
          agents.push(new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {}));
          return once(agents.at(-1), 'open').catch(() => false);
        };
        await run.until(isLetIn, 'the relay to let an agent in');
        const [agent, instanceUid] = [agents.at(-1), uid(agents.length)];
        agent.send(toServer({ instanceUid }));
        await run.until(() => server.heard.some((each) => instanceUid.equals(each.instanceUid)), 'the relay');
      },
    };
  },
  otlp_encoding: encoding('otlp_encoding'),
  redis_storage: {
    'keeping offsets': async (environment) => {
      const { config, give } = tailing(environment, { storage: 'redis_storage' });
      return { config: { endpoint: `127.0.0.1:${await redisServer()}` }, receivers: { file_log: config }, give };
    },
    // A receiver does not start while its storage is down, so here the test is the storage's user.
    'with commands in line': async (environment) => ({
      config: { endpoint: await environment.backend(redisServer) },
      give(gateway, text, run) {
        const state = run.instance('redis_storage').component.state('test');
        return Promise.all([state.set('key', Buffer.from(text)), state.get('key'), postLogs(gateway, text)]);
      },
    }),
  },
  text_encoding: encoding('text_encoding'),
};
