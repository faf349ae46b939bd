// The rules of feature gates. The gates themselves are in gates.ts.
import { withSuggestion } from '../nearest.ts';

export type Stage = 'alpha' | 'beta' | 'stable' | 'deprecated';

const STAGES: Readonly<Record<Stage, { readonly isOn: boolean; readonly isFixed: boolean }>> = {
  alpha: { isOn: false, isFixed: false },
  beta: { isOn: true, isFixed: false },
  stable: { isOn: true, isFixed: true },
  deprecated: { isOn: false, isFixed: true },
};

export interface Gate {
  readonly stage: Stage;
  readonly description: string;
  readonly fromVersion: string;
  /** The release that removes it. A stable or deprecated gate must have one. */
  readonly toVersion?: string;
}

export interface ResolvedGates<Id extends string> {
  readonly enabled: Record<Id, boolean>;
  readonly notices: string[];
  readonly problems: string[];
}

const ID = /^[A-Za-z0-9.]+$/;

export class GateRegistry<Id extends string> {
  readonly gates: Readonly<Record<Id, Gate>>;
  readonly #foreignNotice: (id: string) => string | undefined;

  /** `foreignNotice` returns a notice for an ID that belongs to another program. Such an ID is not an error. */
  constructor(gates: Record<Id, Gate>, foreignNotice: (id: string) => string | undefined = () => undefined) {
    for (const [id, { stage, toVersion }] of Object.entries<Gate>(gates)) {
      if (!ID.test(id)) throw new Error(`the ID of feature gate "${id}" may have only letters, digits and dots`);
      if (STAGES[stage].isFixed && !toVersion) throw new Error(`the ${stage} feature gate ${id} needs a toVersion`);
    }
    this.gates = gates;
    this.#foreignNotice = foreignNotice;
  }

  has(id: string): id is Id {
    return Object.hasOwn(this.gates, id);
  }

  whyUnknown(id: string): string {
    return withSuggestion(`there is no feature gate "${id}"`, id, Object.keys(this.gates));
  }

  /** Applies the flags to the defaults. Each flag is a list such as `a,+b,-c`. The last setting of a gate wins. */
  resolve(flags: readonly string[]): ResolvedGates<Id> {
    const defaults = Object.entries<Gate>(this.gates).map(([id, { stage }]) => [id, STAGES[stage].isOn]);
    const { enabled, notices, problems }: ResolvedGates<Id> = {
      enabled: Object.fromEntries(defaults),
      notices: [],
      problems: [],
    };
    for (const word of flags.flatMap((flag) => (flag === '' ? [] : flag.split(',')))) {
      const [id, isOn] = [word.trim().replace(/^[+-]/, ''), !word.trim().startsWith('-')];
      if (!this.has(id)) {
        const notice = this.#foreignNotice(id);
        if (notice) notices.push(notice);
        else problems.push(id === '' ? 'a feature gate has an empty name' : this.whyUnknown(id));
        continue;
      }
      const { stage, toVersion } = this.gates[id];
      if (!STAGES[stage].isFixed) enabled[id] = isOn;
      else if (isOn === STAGES[stage].isOn)
        notices.push(
          `the feature gate ${id} is ${stage} and always ${isOn ? 'on' : 'off'}; ${toVersion} removes it, so stop naming it`,
        );
      else problems.push(`the feature gate ${id} is ${stage} and cannot be turned ${isOn ? 'on' : 'off'}`);
    }
    return { enabled, notices, problems };
  }
}
