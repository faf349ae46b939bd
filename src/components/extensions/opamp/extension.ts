import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { workerProxy } from './outbox.ts';

/** The agent runs on the main thread. A worker gets only a proxy to it, and loads neither `ws` nor the schema. */
export const create: CreateExtension<Config> = async (config, context) =>
  context.gateway ? new (await import('./agent.ts')).Agent(config, context, context.gateway) : workerProxy(context.id);
