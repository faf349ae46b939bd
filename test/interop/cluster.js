// The configs of docker/, run by the real programs. Each program has a loopback address of its own, as a container
// would.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { launch, scratchFolder, startGateway } from '../support/gateway.js';
import { peer } from '../support/peers.js';
import { freePort } from '../support/ports.js';
import { until } from '../support/wait.js';

export const dockerPath = (name) => fileURLToPath(new URL(`../../docker/${name}`, import.meta.url));
export const dockerFile = (name) => readFileSync(dockerPath(name), 'utf8');

const network = `127.${[0, 0].map(() => 1 + Math.floor(Math.random() * 250)).join('.')}`;
let hosts = 0;
export const newHost = () => `${network}.${++hosts}`;

/** It knows only the names that it is given by `publish`, and asks no other server. */
export async function startDnsmasq(names) {
  const [file, port] = [join(scratchFolder(), 'hosts'), await freePort()];
  const write = () =>
    writeFileSync(
      file,
      Object.entries(names)
        .flatMap(([name, ips]) => ips.map((ip) => `${ip} ${name}\n`))
        .join(''),
    );
  write();
  const alone = ['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--local=/test/'];
  const where = ['--bind-interfaces', '--listen-address=127.0.0.1', `--port=${port}`, `--addn-hosts=${file}`];
  const run = launch(peer('dnsmasq'), [...alone, ...where]);
  await until(
    () => run.stderr.includes(`read ${file}`),
    () => `dnsmasq to start:\n${run.stderr}`,
  );
  return {
    address: `127.0.0.1:${port}`,
    publish(name, ips) {
      names[name] = ips;
      write();
      run.child.kill('SIGHUP');
    },
  };
}

/** With docker/haproxy.cfg, or another config that reads the same variables. */
export function startHaproxy(dns, config = dockerPath('haproxy.cfg')) {
  const host = newHost();
  const env = { LISTEN_HOST: host, DNS_SERVER: dns.address, GATEWAYS: 'gateway.test' };
  const run = launch(peer('haproxy'), ['-db', '-f', config], { env });
  async function isOver(count) {
    const csv = await fetch(`http://${host}:8404/;csv`).then(
      (response) => response.text(),
      () => '',
    );
    const rows = (section, status) => csv.match(new RegExp(`^${section},gateway.*,${status}`, 'gm'))?.length ?? 0;
    // HAProxy also sends to a server that it has not checked yet, or whose checks have only begun to fail.
    const isSettled = (section) => rows(section, 'UP,.*L7OK') === count && rows(section, 'UP[, ]') === count;
    return csv.match(/^\w+(?=,gateway1,)/gm)?.every(isSettled);
  }
  return {
    host,
    address: (transport) => `${host}:${{ grpc: 4317, http: 4318 }[transport]}`,
    balancesOver: (count) =>
      until(
        () => isOver(count),
        () => `${count} ready gateways:\n${run.stderr}`,
      ),
  };
}

/** With a config of docker/, and then `overlays`: each a path or an object. */
export function startImage(host, overlays, env, config = 'gateway.yaml') {
  const args = overlays.flatMap((each) => [
    '--config',
    typeof each === 'string' ? each : `yaml:${JSON.stringify(each)}`,
  ]);
  return startGateway(dockerFile(config), { args, env: { LISTEN_HOST: host, ...env } });
}

/** Makes a gateway ask dnsmasq for its backends. The long timeout keeps a slow machine from ejecting one. */
export const resolvingAt = (dns) => ({
  exporters: {
    load_balancing: {
      resolver: { dns: { hostname: 'backend.test', server: dns.address, interval: '200ms' } },
      protocol: { otlp: { timeout: '40s' } },
    },
  },
});
