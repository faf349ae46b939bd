// The `system` detector: reads the `host.*` and `os.*` attributes from this machine.

import { lookup, lookupService, resolveCname } from 'node:dns/promises';
import { readFileSync } from 'node:fs';
import * as os from 'node:os';

import { messageOf } from '../../../base/errors.ts';
import { within } from '../../../base/wait.ts';
import type { Value } from '../../../otlp/view/value.ts';
import type { Config } from './definition.ts';

const ARCHITECTURES: Readonly<Record<string, string>> = { x64: 'amd64', arm: 'arm32', ia32: 'x86' };

function textOf(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

const lineOf = (path: string, name: string): string | undefined =>
  new RegExp(`^${name}\\s*[=:]\\s*"?(.*?)"?$`, 'm').exec(textOf(path))?.[1];
const release = (name: string): string | undefined => lineOf('/etc/os-release', name);
const cpu = (name: string): string | undefined => lineOf('/proc/cpuinfo', name);

const interfaces = (): (os.NetworkInterfaceInfo & { name: string })[] =>
  Object.entries(os.networkInterfaces()).flatMap(([name, addresses = []]) =>
    addresses.filter(({ internal }) => !internal).map((address) => ({ ...address, name })),
  );

const ATTRIBUTE_READERS: Readonly<Record<string, () => Value | undefined>> = {
  'host.id': () => (textOf('/etc/machine-id') || textOf('/var/lib/dbus/machine-id')).trim(),
  'host.arch': () => ARCHITECTURES[os.arch()] ?? os.arch(),
  'host.ip': () => interfaces().map(({ address }) => address),
  'host.mac': () => [...new Set(interfaces().map(({ mac }) => mac.toUpperCase().replaceAll(':', '-')))],
  'host.interface': () => [...new Set(interfaces().map(({ name }) => name))],
  'host.cpu.vendor.id': () => cpu('vendor_id'),
  'host.cpu.family': () => cpu('cpu family'),
  'host.cpu.model.id': () => cpu('model'),
  'host.cpu.model.name': () => os.cpus()[0]?.model,
  'host.cpu.stepping': () => cpu('stepping'),
  'host.cpu.cache.l2.size': () => BigInt(Number.parseInt(cpu('cache size') ?? '', 10) || 0) || undefined,
  'os.type': () => (os.platform() === 'win32' ? 'windows' : os.platform()),
  'os.name': () => release('NAME') ?? os.type(),
  'os.version': () => release('VERSION_ID') ?? os.release(),
  'os.description': () => {
    const kernel = [os.type(), os.hostname(), os.release(), os.version(), os.machine()].join(' ');
    return release('PRETTY_NAME') ? `${release('PRETTY_NAME')} (${kernel})` : kernel;
  },
  'os.build_id': () => release('BUILD_ID') ?? os.release(),
  'os.build.id': () => ATTRIBUTE_READERS['os.build_id'](),
};

async function nameOfOwnAddress(): Promise<string> {
  return (await lookupService((await lookup(os.hostname())).address, 0)).hostname;
}

const HOSTNAME_SOURCES: Readonly<Record<string, () => Promise<string>>> = {
  os: async () => os.hostname(),
  lookup: nameOfOwnAddress,
  cname: async () => (await resolveCname(os.hostname()))[0],
  async dns() {
    const name = await nameOfOwnAddress();
    // A host name that leads to the loopback address says nothing of the machine.
    if (/^localhost(\.|$)/.test(name)) throw new Error('it resolves to localhost');
    return name;
  },
};

async function hostName(sources: readonly string[], timeoutMs: number): Promise<string> {
  const failures: string[] = [];
  for (const source of sources) {
    try {
      const finding = HOSTNAME_SOURCES[source]();
      const name = (await within(finding, timeoutMs)) && (await finding);
      if (name) return name;
      failures.push(`${source} timed out`);
    } catch (error) {
      failures.push(`${source}: ${messageOf(error)}`);
    }
  }
  throw new Error(`no host name was found (${failures.join('; ')}); add os to system::hostname_sources`);
}

/** Returns the enabled attributes. One that has no value on this machine is left out. */
export async function detectSystem({ system, timeout }: Config): Promise<[string, Value][]> {
  const found: [string, Value][] = [];
  for (const [name, { enabled }] of Object.entries(system.resource_attributes)) {
    const value =
      enabled && (name === 'host.name' ? await hostName(system.hostname_sources, timeout) : ATTRIBUTE_READERS[name]());
    if (value) found.push([name, value]);
  }
  return found;
}
