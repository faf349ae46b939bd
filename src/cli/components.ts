// `sluice components`: lists the built-in components.
import { stringify } from 'yaml';
import { VERSION } from '../base/version.ts';
import { signalsOf } from '../contract/definition.ts';
import { KINDS } from '../contract/kind.ts';
import { registry } from '../registry.ts';

export function listComponents(): void {
  const sections = KINDS.map((kind) => {
    const definitions = registry.definitions
      .filter((definition) => definition.kind === kind)
      .sort((a, b) => a.type.localeCompare(b.type));
    return [
      `${kind}s`,
      definitions.map((each) => ({
        name: each.type,
        aliases: each.aliases?.join(', '),
        signals: signalsOf(each),
        summary: each.summary,
      })),
    ];
  });
  process.stdout.write(
    stringify(
      { buildinfo: { command: 'sluice', version: VERSION }, ...Object.fromEntries(sections) },
      { lineWidth: 0 },
    ),
  );
}
