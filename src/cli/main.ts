// Parses the command line. Each command imports its code when it runs, so a gateway never loads the other commands.

import { Command, Option } from 'commander';
import { StartError } from '../base/errors.ts';
import { VERSION } from '../base/version.ts';
import { LIVE_PAGE_ENDPOINT, TAP_RATE } from '../components/extensions/live-page/api.ts';
import { ConfigError } from '../config/document.ts';
import { showGates, useGates } from './feature-gates.ts';
import { addLoadCommand } from './load/flags.ts';
import { addQueueCommands } from './queue/command.ts';
import type { ConfigFlags } from './read-config.ts';
import { run } from './run.ts';
import type { TapFlags } from './tap.ts';
import type { TryFlags } from './try/command.ts';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

const withConfigFlags = (command: Command): Command =>
  command
    .option(
      '--config <location>',
      'a config file, or env:NAME, yaml:TEXT or a URL; later ones are merged over earlier ones',
      collect,
    )
    .option('--set <key=value>', 'set one value after all files, as in --set service.sharding.workers=4', collect)
    .option('--feature-gates <list>', 'turn gates on or off, as in a,+b,-c; see "sluice featuregate"', collect);

const program = new Command('sluice')
  .description(
    'A telemetry gateway that runs OpenTelemetry Collector configs.\nWith no --config it listens on localhost, and balances over the addresses in SLUICE_BACKENDS.',
  )
  .version(`sluice ${VERSION}`, '-v, --version')
  .enablePositionalOptions()
  .allowExcessArguments()
  .showHelpAfterError('(see "sluice --help")');

withConfigFlags(program)
  .option('--watch', 'reload when a file of the config changes, as on SIGHUP')
  .action((flags: ConfigFlags) =>
    program.args.length > 0
      ? program.error(`error: unknown command "${program.args[0]}"; a config file is given with --config`)
      : run(flags),
  );

program.hook('preAction', (_, command) => {
  const given = (of: Command): string[] => of.opts<{ featureGates?: string[] }>().featureGates ?? [];
  useGates([...new Set([program, command])].flatMap(given));
});

/** Merges the config flags from before and after the command's name. */
function flagsOf(own: ConfigFlags): ConfigFlags {
  const before = program.opts<ConfigFlags>();
  return {
    config: [...(before.config ?? []), ...(own.config ?? [])],
    set: [...(before.set ?? []), ...(own.set ?? [])],
  };
}

const subcommand = (name: string, description: string): Command =>
  program.command(name).description(description).allowExcessArguments(false);

withConfigFlags(subcommand('validate', 'check a config and report every problem in it')).action(
  async (flags: ConfigFlags) => {
    const { readConfig, showNotices } = await import('./read-config.ts');
    showNotices((await readConfig(flagsOf(flags))).document);
    console.log('The config is valid.');
  },
);

withConfigFlags(subcommand('print-config', 'show the config as merged and expanded, with secrets masked'))
  .addOption(
    new Option('--mode <mode>', 'whether secrets are masked').choices(['redacted', 'unredacted']).default('redacted'),
  )
  .addOption(new Option('--format <format>').choices(['yaml', 'json']).default('yaml'))
  .action(async (flags: ConfigFlags & { mode: string; format: string }) =>
    (await import('./print-config.ts')).printConfig(flagsOf(flags), flags),
  );

withConfigFlags(
  subcommand(
    'try',
    "run a sample through a pipeline's operators and processors, and show each record before and after",
  ),
)
  .argument('<file>', 'lines of text, or OTLP/JSON; - for standard input')
  .option('--pipeline <id>', "default: the only one of the sample's signal")
  .option('--receiver <id>', 'whose framing, parsing and operators to use; default: the first that reads lines')
  .option('--header <header>', 'give the records "Name: value" as request metadata', collect)
  .option('--json', 'write a line of JSON for each record, with OTLP/JSON before and after')
  .action(async (file: string, flags: ConfigFlags & TryFlags) =>
    (await import('./try/command.ts')).tryOut(file, flagsOf(flags), flags),
  );

addQueueCommands(subcommand('queue', 'show and handle stored queues and dead letters'), withConfigFlags, flagsOf);

subcommand('components', 'list the components that a config may use').action(async () =>
  (await import('./components.ts')).listComponents(),
);

addLoadCommand(subcommand('load', 'send made-up telemetry to a gateway, and report what it took and how fast'));
subcommand('tap', "show a sample of what passes a running gateway's points, or list the points")
  .argument('[points...]', 'as listed; receiver:otlp stands for all that begin so')
  .option('--endpoint <address>', "the live_page extension's host:port or URL", LIVE_PAGE_ENDPOINT)
  .option('--rate <records>', `the most in a second, up to ${TAP_RATE.most}`, String(TAP_RATE.usual))
  .option('--count <records>', 'stop after this many')
  .option('--destination <backend>', 'at a load balancer, only what goes to this host:port')
  .option('--header <header>', 'send "Name: value", such as a credential', collect)
  .option('--json', 'write each record as a line of OTLP/JSON')
  .action(async (points: string[], flags: TapFlags) => (await import('./tap.ts')).tap(points, flags));

subcommand('featuregate', 'list the feature gates, or describe one')
  .argument('[id]')
  .option('--feature-gates <list>', 'show them as this list would set them', collect)
  .action((id: string | undefined) => showGates(id));

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof ConfigError || error instanceof StartError)) throw error;
  process.stderr.write(`${error.message.replace(/^/gm, 'sluice: ')}\n`, () => process.exit(1));
}
