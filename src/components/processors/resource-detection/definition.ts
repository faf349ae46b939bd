import { z } from 'zod';
import { duration, goOnly, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const SYSTEM_ATTRIBUTES = [
  ...['host.name', 'host.id', 'host.arch', 'host.ip', 'host.mac', 'host.interface', 'host.cpu.vendor.id'],
  ...['host.cpu.family', 'host.cpu.model.id', 'host.cpu.model.name', 'host.cpu.stepping', 'host.cpu.cache.l2.size'],
  ...['os.type', 'os.name', 'os.version', 'os.description', 'os.build_id', 'os.build.id'],
];

const toggle = (name: string) =>
  section({
    enabled: z
      .boolean()
      .default(name === 'host.name' || name === 'os.type')
      .describe('Whether it is added.'),
  })
    .prefault({})
    .describe(`The attribute ${name}.`);

const globs = (meaning: string) =>
  z.array(z.string()).default([]).describe(`${meaning} \`*\` and \`?\` are wildcards.`);

const schema = section({
  detectors: z
    .array(z.enum(['env', 'system'], { error: 'must be env or system: no other detector is supported' }))
    .default(['env'])
    .describe('Where two find the same attribute, the first wins.'),
  override: z.boolean().default(true).describe('Replaces an attribute that a resource has already.'),
  timeout: duration('5s', { positive: true }).describe('For each way of finding the host name.'),
  refresh_interval: duration('0').describe('Detects again this often. 0 means only at start-up.'),
  env: section({
    attributes: section({
      included: globs('If there are any, only these keys are taken.'),
      excluded: globs('These keys are left out.'),
    })
      .prefault({})
      .describe('Which keys to take.'),
  })
    .prefault({})
    .describe('Reads `OTEL_RESOURCE_ATTRIBUTES`.'),
  system: section({
    hostname_sources: z
      .array(z.enum(['dns', 'os', 'cname', 'lookup']))
      .min(1)
      .default(['dns', 'os'])
      .describe('The ways of finding `host.name`, tried in order.'),
    resource_attributes: section(Object.fromEntries(SYSTEM_ATTRIBUTES.map((name) => [name, toggle(name)])))
      .prefault({})
      .describe('Which attributes to add.'),
  })
    .prefault({})
    .describe('Describes the machine that Sluice runs on.'),
  fail_on_missing_metadata: goOnly('has no effect: env and system ask no metadata service'),
  retry: goOnly('has no effect: env and system ask no metadata service'),
});

export type Config = z.output<typeof schema>;

export const resourceDetectionProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'resource_detection',
  aliases: ['resourcedetection'],
  summary: 'Adds attributes from the environment and the machine to every resource.',
  signals: SIGNALS,
  schema,
  offline: (config) => ({ ...config, system: { ...config.system, hostname_sources: ['os'] } }),
  module: new URL('./processor.js', import.meta.url),
};
