// A sample for each exporter. scenarios.js says what a sample is.
import { connect } from 'node:net';
import { join } from 'node:path';
import { authority } from '../../../support/certificates.js';
import { tcpServer, udpServer } from '../environment.js';
import { kafkaBroker } from '../kafka-broker.js';
import { AWS_KEYS, answering, grpcServer, httpServer, kubernetes, nameServer, portOf } from '../peers.js';

const PLAIN = { tls: { insecure: true } };
const AT_ONCE = { sending_queue: { batch: { flush_timeout: '1ms', min_size: 1 } } };

const certificate = await (await authority()).issue();

/** Tunnels to the port that a CONNECT names, on loopback. */
const proxyServer = () =>
  tcpServer((socket) =>
    socket.once('data', (head) => {
      const onward = connect(Number(/:(\d+) /.exec(head)[1]), '127.0.0.1').on('error', () => socket.destroy());
      socket.on('close', () => onward.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(onward).pipe(socket);
    }),
  );

const balancing = (resolver) => ({
  config: { resolver, protocol: { otlp: PLAIN }, ejection: { probe_interval: '5ms', probe_timeout: '30s' } },
});

/** It asks again at once, so that a question is under way at the stop. */
const polling = ({ timeout }) => ({ interval: '5ms', timeout });

async function syslog(environment, network, start) {
  const port = portOf(await environment.backend(start));
  return { config: { endpoint: '127.0.0.1', port, network, ...PLAIN, ...AT_ONCE } };
}

export const exporters = {
  awss3: async (environment) => ({
    config: {
      s3uploader: { ...AWS_KEYS, s3_bucket: 'archive', endpoint: `http://${await environment.backend(answering(''))}` },
    },
  }),
  debug: () => ({ config: { verbosity: 'detailed' } }),
  elasticsearch: async (environment) => ({
    config: { endpoint: `http://${await environment.backend(answering('{"errors":false}'))}`, ...AT_ONCE },
  }),
  file: (environment) => ({ config: { path: join(environment.directory(), 'out.json') } }),
  kafka: async (environment) => ({ config: { brokers: [await environment.backend(kafkaBroker)] } }),
  load_balancing: {
    static: async (environment) => balancing({ static: { hostnames: [await environment.backend(grpcServer)] } }),
    'dns with A records': async (environment) => {
      const server = await environment.backend(nameServer(['backend.test']));
      const port = String(await grpcServer());
      return balancing({ dns: { hostname: 'backend.test', port, server, ...polling(environment) } });
    },
    'dns with SRV records': async (environment) => {
      const record = { name: 'otlp.test', type: 'SRV', data: { target: 'backend.test', port: await grpcServer() } };
      const server = await environment.backend(nameServer(['backend.test'], [record]));
      return balancing({ dns: { hostname: 'otlp.test', record_type: 'SRV', server, ...polling(environment) } });
    },
    k8s: async (environment) => {
      const slice = { metadata: { name: 'backend' }, addressType: 'IPv4', endpoints: [{ addresses: ['127.0.0.1'] }] };
      const kubeconfig = await kubernetes(environment, [slice]);
      return balancing({
        k8s: { service: 'backend', ports: [await grpcServer()], kubeconfig, timeout: environment.timeout },
      });
    },
    aws_cloud_map: async (environment) => {
      const Instances = [{ Attributes: { AWS_INSTANCE_IPV4: '127.0.0.1' } }];
      const endpoint = `http://${await environment.backend(httpServer(() => ({ Instances })))}`;
      const service = { namespace: 'shop', service_name: 'backend', port: await grpcServer() };
      return balancing({ aws_cloud_map: { ...service, region: 'us-east-1', endpoint, ...polling(environment) } });
    },
  },
  nop: () => ({}),
  otlp_grpc: {
    'at an address': async (environment) => ({
      config: { endpoint: await environment.backend(grpcServer), wait_for_ready: true, ...PLAIN },
    }),
    'at a name': async (environment) => {
      const server = await environment.backend(nameServer(['backend.test']));
      return { config: { endpoint: `dns://${server}/backend.test:${await grpcServer()}`, ...PLAIN } };
    },
  },
  otlp_http: {
    direct: async (environment) => ({ config: { endpoint: `http://${await environment.backend(answering(''))}` } }),
    'with TLS through a proxy': async (environment) => ({
      config: {
        endpoint: `https://127.0.0.1:${await httpServer((_, response) => void response.end(), certificate)()}`,
        proxy_url: `http://${await environment.backend(proxyServer)}`,
        tls: { insecure_skip_verify: true },
      },
    }),
  },
  splunk_hec: async (environment) => ({
    config: {
      endpoint: `http://${await environment.backend(answering('{"text":"Success","code":0}'))}`,
      token: 'test',
      health_check_enabled: true,
      heartbeat: { startup: true, interval: '20ms' },
    },
  }),
  syslog: {
    'over TCP': (environment) => syslog(environment, 'tcp', () => tcpServer((socket) => socket.resume())),
    'over UDP': (environment) => syslog(environment, 'udp', () => udpServer(() => {})),
  },
};
