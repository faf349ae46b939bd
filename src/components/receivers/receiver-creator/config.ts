// The config keys of `receiver_creator`.
import { z } from 'zod';
import { count, extensionRef, rule, section } from '../../../config/fields.ts';

const anyMap = () => z.record(z.string(), z.unknown()).default({});

const attributes = () =>
  z.record(
    z.string(),
    z
      .string()
      .nullable()
      .transform((text) => text ?? ''),
  );

const template = section({
  rule: z.string().describe('Which endpoints get this receiver. It starts with `type == "TYPE"`.'),
  config: anyMap().describe("The receiver's keys. Text between backticks is an expression on the endpoint."),
  resource_attributes: attributes().default({}).describe("They win over those of the endpoint's type."),
});

export const schema = section({
  watch_observers: z.array(extensionRef('discovery')).min(1).describe('The observer extensions.'),
  receivers: z.record(z.string(), template).default({}).describe('By the ID of the receiver to start.'),
  resource_attributes: z
    .record(z.string(), attributes())
    .default({})
    .describe('By type of endpoint, over the defaults. An empty value removes one.'),
  discovery: section({
    enabled: z.boolean().default(false).describe("Starts what pods' annotations ask for."),
    ignore_receivers: z.array(z.string()).default([]).describe('Types of receiver that annotations cannot start.'),
    default_annotations: z
      .record(z.string(), z.string())
      .default({})
      .describe('Those of a pod that does not set them.'),
    default_file_log_config: anyMap().describe('Keys of `file_log`, such as `storage`, for every log hint.'),
    pod_logs_directory: z.string().min(1).default('/var/log/pods').describe("Where the kubelet's logs are mounted."),
  }).prefault({}),
  max_receivers: count(1).default(1000).describe('Past it, further receivers wait until others stop.'),
}).check(
  rule(
    '',
    'needs receivers, or discovery::enabled',
    (keys) => Object.keys(keys.receivers).length > 0 || keys.discovery.enabled,
  ),
);

export type Config = z.output<typeof schema> & {
  /** Added by `examine`: the registry's module, in which the worker finds the receivers that it starts. */
  readonly registryModule?: string;
};
