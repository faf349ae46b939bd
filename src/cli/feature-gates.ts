// The `--feature-gates` flag and the `sluice featuregate` command.
import { StartError } from '../base/errors.ts';
import { applyGates, type GateId, gateRegistry, isEnabled } from '../base/feature-gates/gates.ts';

/** Applies the `--feature-gates` flags. Throws a StartError if one is not valid. */
export function useGates(flags: readonly string[]): void {
  const { notices, problems } = applyGates(flags);
  if (problems.length > 0)
    throw new StartError(
      problems.map((problem) => `--feature-gates: ${problem} (see "sluice featuregate")`).join('\n'),
    );
  for (const notice of notices) console.error(`sluice: notice: ${notice}`);
}

/** Lists all gates, or describes one. */
export function showGates(id: string | undefined): void {
  if (id !== undefined) {
    if (!gateRegistry.has(id)) throw new StartError(gateRegistry.whyUnknown(id));
    const { stage, description, fromVersion, toVersion } = gateRegistry.gates[id];
    console.log(`Feature: ${id}\nEnabled: ${isEnabled(id)}\nStage: ${stage}\nDescription: ${description}`);
    console.log(`From version: ${fromVersion}${toVersion ? `\nTo version: ${toVersion}` : ''}`);
    return;
  }
  const rows = Object.entries(gateRegistry.gates).map(([each, { stage, description }]) => [
    each,
    String(isEnabled(each as GateId)),
    stage,
    description,
  ]);
  const width = Math.max(...rows.map(([each]) => each.length)) + 2;
  for (const [each, enabled, stage, description] of [['ID', 'Enabled', 'Stage', 'Description'], ...rows])
    console.log(`${each.padEnd(width)}${enabled.padEnd(9)}${stage.padEnd(12)}${description}`);
}
