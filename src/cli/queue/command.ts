// Declares the subcommands of `sluice queue` and their flags.
import { type Command, Option } from 'commander';
import { StartError } from '../../base/errors.ts';
import { SIGNALS } from '../../otlp/signal.ts';
import type { ConfigFlags } from '../read-config.ts';
import type { QueueFlags, StoreKind } from './select.ts';

const STORES: readonly StoreKind[] = ['queued', 'parked', 'dead'];

/** Runs a subcommand, and resolves with true if it succeeded. */
type Action = (flags: QueueFlags) => Promise<boolean>;

export function addQueueCommands(
  queue: Command,
  withConfigFlags: (command: Command) => Command,
  flagsOf: (own: ConfigFlags) => ConfigFlags,
): void {
  function add(name: string, description: string, load: () => Promise<Action>): Command {
    return withConfigFlags(queue.command(name).description(description))
      .option('--directory <path>', "a file_storage directory (default: the config's)")
      .option('--exporter <id>', "only this exporter's data")
      .addOption(new Option('--signal <signal>', 'only this signal').choices(SIGNALS))
      .addOption(new Option('--store <store>', 'only this kind of data').choices(STORES))
      .action(async (flags: QueueFlags) => {
        const action = await load();
        const succeeded = await action({ ...flags, ...flagsOf(flags) }).catch((error: unknown) => {
          // Show an error from the files or the disk as a message, with no stack trace.
          throw error instanceof TypeError ? error : new StartError((error as Error).message);
        });
        // Exit explicitly, so that an exporter's idle connections cannot keep the process alive.
        process.stdout.write('', () => process.stderr.write('', () => process.exit(succeeded ? 0 : 1)));
      });
  }
  const json = ['--json', 'print one JSON object a line'] as const;
  const reason = ['--reason <text>', 'only dead letters whose reason has this text'] as const;

  add(
    'ls',
    'list queues, parked data and dead letters, and whose they are',
    async () => (await import('./ls.ts')).ls,
  ).option(...json);
  add('stat', 'read every log and describe it', async () => (await import('./stat.ts')).stat).option(...json);
  add('dump', 'print stored requests as lines of OTLP JSON', async () => (await import('./dump.ts')).dump)
    .option(...reason)
    .option('--details', 'wrap each with its place, time, stored headers and reason');
  add('verify', 'check every record; exit with 1 on damage', async () => (await import('./verify.ts')).verify);
  add('replay', 'send dead letters, and remove those taken', async () => (await import('./replay.ts')).replay)
    .option(...reason)
    .option('--to <exporter>', "an exporter of the config (default: each letter's own)")
    .option('--keep', 'remove nothing, which also works beside a running gateway');
  add('purge', 'delete what --store names', async () => (await import('./purge.ts')).purge).option(
    '--yes',
    'do it; without this, only say what would go',
  );
}
