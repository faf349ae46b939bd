import { within } from '../../../base/wait.ts';
import { s3Client } from '../../../clients/aws/clients.ts';
import { Ingester } from '../../../clients/aws/ingest.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { notifier } from './notifications.ts';
import { Replay } from './replay.ts';

const LIMITS = { maxLineBytes: 1024 * 1024, maxItems: 8192 };
const STOP_MS = 5000;

export const create: CreateReceiver<Config> = async (config, context) => {
  const client = await s3Client(config.s3downloader);
  const ingester = new Ingester(client, { ...LIMITS, maxValueBytes: config.max_value_size }, context);
  const stopping = new AbortController();
  const notify = notifier(config, context);
  const replays = context.signals.map(
    (signal) => new Replay(signal, { config, context, client, ingester, notify, stopping: stopping.signal }),
  );
  let work: Promise<unknown> = Promise.resolve();

  return {
    start() {
      work = Promise.all(replays.map((replay) => replay.run()));
    },
    async stop() {
      stopping.abort();
      await within(work, STOP_MS);
      client.destroy();
    },
  };
};
