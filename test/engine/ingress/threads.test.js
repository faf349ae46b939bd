import { createSocket } from 'node:dgram';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { httpBackend } from '../../support/backends.js';
import { writeFiles } from '../../support/certificates.js';
import { logs, numbered } from '../../support/data.js';
import { ANY_PORT, simpleConfig, startGateway } from '../../support/gateway.js';
import { freePort } from '../../support/ports.js';
import { bearer } from '../../support/security.js';
import { grpcSender, openTcp, post } from '../../support/send.js';
import { until } from '../../support/wait.js';

const sharding = { ingress_threads: 2 };

test.runIf(process.platform === 'linux' && process.env.SLUICE_NATIVE !== '0')(
  'ingress threads share every port, follow a reload, and what they read before a stop is delivered',
  async () => {
    const backend = await httpBackend();
    const exporters = { otlp_http: { endpoint: backend.url } };
    const configWith = (authenticator, token) =>
      simpleConfig({
        receivers: {
          otlp: {
            protocols: Object.fromEntries(
              ['http', 'grpc'].map((name) => [name, { endpoint: ports[name], auth: { authenticator } }]),
            ),
          },
          tcp_log: { listen_address: ANY_PORT },
          udp_log: { listen_address: ANY_PORT },
        },
        exporters,
        extensions: { [authenticator]: { token } },
        signals: ['logs'],
        service: { sharding },
      });
    const ports = { http: `127.0.0.1:${await freePort()}`, grpc: `127.0.0.1:${await freePort()}` };
    const gateway = await startGateway(configWith('bearertokenauth', 'token'));
    const sent = [];
    const ways = {
      http: (body) => post(gateway, 'logs', logs([body]), { ...bearer('token'), connection: 'close' }),
      grpc: (body) =>
        grpcSender(gateway, { options: { 'grpc.use_local_subchannel_pool': 1 } })(
          'logs',
          logs([body]),
          bearer('token'),
        ),
      tcp: async (body) => (await openTcp(gateway.port('tcp'))).end(`${body}\n`),
      async udp(body) {
        const socket = createSocket('udp4');
        await promisify(socket.send).call(socket, body, gateway.port('udp'), '127.0.0.1');
        socket.close();
      },
    };
    const handOffs = () =>
      Promise.all(
        ['ingress 0', 'ingress 1'].map((thread) => gateway.metric('sluice_ingress_thread_hand_offs', { thread })),
      );
    for (const [name, send] of Object.entries(ways)) {
      // The kernel chooses by the sender's port, so one thread gets all of 24 once in eight million runs.
      const [before, bodies] = [await handOffs(), numbered(name, 24)];
      await Promise.all(bodies.map(send));
      await backend.received(sent.push(...bodies));
      for (const [thread, count] of (await handOffs()).entries()) expect(count, name).toBeGreaterThan(before[thread]);
    }

    expect((await post(gateway, 'logs', logs(['stranger']), bearer('wrong'))).status).toBe(401);
    await gateway.logged(/not authenticated.*127\.0\.0\.1/);
    await until(async () => (await gateway.metric('sluice_ingress_unauthenticated_requests')) === 1);
    await until(() => gateway.metric('sluice_event_loop_busy_seconds', { thread: 'ingress 1' }));

    const receivers = { otlp: { protocols: { http: { endpoint: gateway.address('http') } } } };
    await expect(startGateway(simpleConfig({ receivers, exporters, service: { sharding } }))).rejects.toThrow(
      'already in use',
    );

    const socket = await openTcp(gateway.port('tcp'));
    // The OTLP listeners are replaced on their ports while requests come, and the stream stays.
    writeFiles(gateway.folder, { 'config.yaml': JSON.stringify(configWith('bearertokenauth/next', 'next')) });
    gateway.run.child.kill('SIGHUP');
    await until(async () => (await post(gateway, 'logs', logs([]), bearer('next')).catch(() => ({}))).status === 200);
    socket.write('first\n');
    await backend.received(sent.push('first'));
    socket.write('last\n');
    expect(await gateway.stop()).toBe(0);
    expect(backend.bodies.sort()).toEqual([...sent, 'last'].sort());
  },
);
