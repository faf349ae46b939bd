// Substitutes parameters into a template that is already parsed. A substituted value is never parsed again, so it
// cannot change the template's structure.
import { type ConfigDocument, isMap, type Path, pathKey, setKey, valueAt } from '../../config/document.ts';
import { graft } from '../../config/graft.ts';
import { typeOf } from '../../contract/kind.ts';

export interface ParameterUse {
  readonly name: string;
  /** The path in the template at which the parameter is used. */
  readonly at: Path;
  /** True if the reference is the whole value, and false if it is inside a longer string. */
  readonly isWhole: boolean;
  readonly from: 'parameters' | 'defaults' | 'nowhere';
}

const REFERENCE = /\$\$|\$\{([^}]*)\}/g;
const PARAMETER = /^var:([\w.-]+)$/;
/** The keys that hold OTTL or Expr. */
const CODE_KEY =
  /(statements|conditions?|^statement|^log_record|^span|^spanevent|^metric|^datapoint|^if|^expr|^rule|^is_(first|last)_entry)$/;
const STRING_LITERAL = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`/gs;

const EXPRESSION = 'EXPR(';
const BACKTICK = /(?<!\\)`/g;

function holdsCode(at: Path): boolean {
  const keys = at.filter((step) => typeof step === 'string');
  return CODE_KEY.test(String(keys.at(-1))) || keys.slice(-2).join() === 'lookups,key';
}

/** Whether `offset` is inside an `EXPR(...)`, which ends at the last `)` before the next `EXPR(`. */
function isInExpression(text: string, offset: number): boolean {
  return text.lastIndexOf(EXPRESSION, offset) >= 0 && text.slice(offset).split(EXPRESSION)[0].includes(')');
}

/** `receiver_creator` evaluates text between backticks as an expression. */
const runsBackticks = (at: Path): boolean => typeOf(String(at[1])) === 'receiver_creator';
const countIn = (text: string, mark: string | RegExp): number => text.split(mark).length - 1;

/** Quotes or escapes a value for `offset` in a statement or expression, so that it cannot become part of the syntax. */
function asLiteral(value: unknown, text: string, code: string, offset: number): string {
  const around = [...code.matchAll(STRING_LITERAL)].find(
    ({ index, 0: all }) => index < offset && offset < index + all.length,
  );
  if (!around) return JSON.stringify(value);
  if (around[0][0] !== '"')
    throw new Error('in a statement or expression, a parameter stands bare or in double quotes');
  return JSON.stringify(text).slice(1, -1);
}

class ParameterSubstitution {
  readonly uses: ParameterUse[] = [];
  readonly #template: ConfigDocument;
  readonly #config: ConfigDocument;
  readonly #parameters: Path;

  constructor(template: ConfigDocument, config: ConfigDocument, parameters: Path) {
    this.#template = template;
    this.#config = config;
    this.#parameters = parameters;
  }

  /** Returns the value with its parameters substituted. Undefined means that its key or item is left out. */
  fill(value: unknown, at: Path): unknown {
    if (Array.isArray(value))
      return value.map((item, index) => this.fill(item, [...at, index])).filter((item) => item !== undefined);
    if (isMap(value)) {
      for (const [key, inner] of Object.entries(value)) {
        if (key.includes('${var:')) this.#template.problem([...at, key], 'a parameter can be a value, but not a key');
        const filled = this.fill(inner, [...at, key]);
        if (filled === undefined) delete value[key];
        else setKey(value, key, filled);
      }
      return value;
    }
    try {
      return typeof value === 'string' ? this.#text(value, at) : value;
    } catch (error) {
      this.#template.problem(at, (error as Error).message);
      return value;
    }
  }

  #text(text: string, at: Path): unknown {
    const whole = /^\$\{([^}]*)\}$/.exec(text)?.[1];
    if (whole !== undefined) return graft(...this.#find(whole, at, true), this.#template, at) ?? undefined;
    const isCode = holdsCode(at);
    const filled = text.replace(REFERENCE, (_, reference: string | undefined, offset: number) => {
      if (reference === undefined) return '$';
      if (runsBackticks(at) && countIn(text.slice(0, offset), BACKTICK) % 2 === 1)
        throw new Error('a parameter cannot stand between backticks');
      const [document, path] = this.#find(reference, at, false);
      const value = valueAt(document.value, path) ?? '';
      const written = document.texts.get(pathKey(path)) ?? String(value);
      const isInCode = isCode || isInExpression(text, offset);
      const literal = isInCode ? asLiteral(value, written, text, offset) : undefined;
      if (typeof value === 'object' && literal !== JSON.stringify(value))
        throw new Error(`the parameter ${path.at(-1)} is a part of a text here, so it cannot be a list or a map`);
      return literal ?? written;
    });
    // Together with the text beside it, a value could complete an `EXPR(` or escape a backtick.
    for (const mark of runsBackticks(at) ? [EXPRESSION, BACKTICK] : [EXPRESSION])
      if (countIn(filled, mark) !== countIn(text, mark))
        throw new Error('a parameter and the text beside it would change what is run as an expression');
    return filled;
  }

  #find(reference: string, at: Path, isWhole: boolean): [ConfigDocument, Path] {
    const name = PARAMETER.exec(reference)?.[1];
    if (!name) throw new Error(`a template takes only \${var:NAME}; pass \${${reference}} to it as a parameter`);
    const [given, fallback] = [
      [...this.#parameters, name],
      ['defaults', name],
    ];
    const value = valueAt(this.#config.value, given) ?? undefined;
    const hasDefault = valueAt(this.#template.value, fallback) !== undefined;
    this.uses.push({
      name,
      at,
      isWhole,
      from: value !== undefined ? 'parameters' : hasDefault ? 'defaults' : 'nowhere',
    });
    for (const mark of runsBackticks(at) ? [EXPRESSION, '`'] : [EXPRESSION])
      if (JSON.stringify(value)?.includes(mark))
        throw new Error(`the parameter ${name} has "${mark}", which a receiver would run as an expression`);
    return value === undefined ? [this.#template, fallback] : [this.#config, given];
  }
}

/**
 * Substitutes the parameters into `template`, in place, and returns their uses. `parameters` is their path in `config`.
 */
export function substituteParameters(
  template: ConfigDocument,
  config: ConfigDocument,
  parameters: Path,
): ParameterUse[] {
  const substitution = new ParameterSubstitution(template, config, parameters);
  for (const section of ['receivers', 'processors']) substitution.fill(template.value[section], [section]);
  return substitution.uses;
}
