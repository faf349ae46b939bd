// docs/components.md: a table of keys for each component. A section that an earlier table has spelled out is a link.

import { type JsonSchema, jsonSchemaOf } from '../../src/config/annotations.ts';
import { type Definition, signalsOf } from '../../src/contract/definition.ts';
import { KINDS } from '../../src/contract/kind.ts';
import { serviceSchema } from '../../src/engine/plan/planner.ts';
import { registry } from '../../src/registry.ts';

const INTRODUCTION = `# Components

Every key that a config may have. \`npm run docs\` writes this page from the schemas that check configs.
[Configuration](configuration.md) has the rules for files and values. "Ignored" keys are the Collector's that have no
meaning here, and each gives one notice at start-up. "Refused" keys give an error that says what to use instead.`;

const TYPE_NAMES: Readonly<Record<string, string>> = { string: 'text', object: 'map', array: 'list' };
const MAX_CHOICES = 12;
/** Smaller sections are quicker to read again than to look up. */
const MIN_LINKED_CHARS = 400;

const code = (value: unknown): string => `\`${typeof value === 'string' && value ? value : JSON.stringify(value)}\``;
const asText = (text: string): string =>
  text.replace(/`[^`]*`|[<*]/g, (found) => (found.length > 1 ? found : `\\${found}`));
const anchorOf = (title: string): string =>
  `#${title
    .replace(/[^\w ]/g, '')
    .replaceAll(' ', '-')
    .toLowerCase()}`;
const asSchema = (value: unknown): JsonSchema | undefined =>
  typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as JsonSchema) : undefined;
const optionsOf = (schema: JsonSchema): JsonSchema[] => schema.anyOf ?? schema.oneOf ?? [];

function typeOf(schema: JsonSchema): string {
  if (typeof schema.kind === 'string') return schema.kind;
  if (schema.extension) return `${schema.extension} extension`;
  if (schema.const !== undefined) return code(schema.const);
  if (schema.enum && schema.enum.length <= MAX_CHOICES) return schema.enum.map(code).join(', ');
  if (optionsOf(schema).length > 0) return [...new Set(optionsOf(schema).map(typeOf))].join(' or ');
  const item = asSchema(schema.items) && typeOf(schema.items as JsonSchema);
  if (item && item !== 'map' && item !== 'any') return `list of ${item}`;
  const types = [schema.type ?? 'any'].flat().map((type) => TYPE_NAMES[type] ?? type);
  return schema.secret ? 'secret' : types.join(' or ');
}

function defaultOf(schema: JsonSchema, isRequired: boolean): string {
  if (schema.default === undefined) return isRequired ? 'required' : '';
  return ['{}', '[]', '""'].includes(JSON.stringify(schema.default)) ? '' : code(schema.default);
}

class Table {
  readonly #rows: string[][] = [];
  readonly #ignored: string[] = [];
  readonly #refused: string[] = [];
  readonly #title: string;
  readonly #spelledOut: Map<string, string>;

  constructor(title: string, schema: JsonSchema, spelledOut: Map<string, string>) {
    this.#title = title;
    this.#spelledOut = spelledOut;
    this.#keysOf(schema, '');
  }

  toString(): string {
    const rows = [['Key', 'Type', 'Default', 'Meaning'], Array(4).fill('---'), ...this.#rows];
    const line = (cells: string[]): string => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
    const list = (label: string, keys: string[]): string[] =>
      keys.length > 0 ? [`${label}: ${keys.join(', ')}.`] : [];
    return [
      this.#rows.length > 0 ? rows.map(line).join('\n') : 'It has no keys.',
      ...list('Ignored', this.#ignored),
      ...list('Refused', this.#refused),
    ].join('\n\n');
  }

  #keysOf(schema: JsonSchema | undefined, path: string): void {
    if (!schema) return;
    const inner = (key: string): string => (path ? `${path}::${key}` : key);
    for (const [key, value] of Object.entries(schema.properties ?? {}))
      this.#key(asSchema(value) ?? {}, inner(key), schema.required?.includes(key) ?? false);
    this.#keysOf(asSchema(schema.items), `${path}[]`);
    this.#keysOf(asSchema(schema.additionalProperties), inner('*'));
    for (const option of optionsOf(schema)) {
      const name = asSchema(option.properties?.type)?.const;
      this.#keysOf(option, name === undefined ? path : path.replace(/(\[\])?$/, `[${name}]`));
    }
  }

  #key(schema: JsonSchema, path: string, isRequired: boolean): void {
    if (schema.notice || schema.not) {
      (schema.notice ? this.#ignored : this.#refused).push(code(path));
      return;
    }
    const { description = '', default: _, ...shape } = schema;
    const identity = JSON.stringify(shape);
    const earlier = this.#spelledOut.get(identity);
    const meaning = [description, earlier && `Keys as in ${earlier}.`].filter(Boolean).join(' ');
    const row = [code(path), typeOf(schema), defaultOf(schema, isRequired), asText(meaning)];
    if (!this.#rows.some(([key]) => key === row[0])) this.#rows.push(row);
    if (earlier) return;
    if (identity.length >= MIN_LINKED_CHARS && identity.includes('"properties"'))
      this.#spelledOut.set(identity, `${code(path)} of [${this.#title}](${anchorOf(this.#title)})`);
    this.#keysOf(schema, path);
  }
}

export function referencePage(): string {
  const spelledOut = new Map<string, string>();
  const titleOf = ({ type, kind }: Definition): string => `${code(type)} ${kind}`;
  const kinds = KINDS.map((kind) => ({
    heading: `${kind[0].toUpperCase()}${kind.slice(1)}s`,
    // The OTLP components come first, so that shared sections are spelled out where most readers look.
    definitions: registry.definitions
      .filter((definition) => definition.kind === kind)
      .sort((a, b) => +b.type.startsWith('otlp') - +a.type.startsWith('otlp') || (a.type < b.type ? -1 : 1)),
  }));
  const index = kinds.map(({ heading, definitions }) => {
    const links = definitions.map((each) => `[${code(each.type)}](${anchorOf(titleOf(each))})`);
    return `- ${heading}: ${links.join(', ')}`;
  });
  const sections = kinds.flatMap(({ heading, definitions }) => [
    `## ${heading}`,
    ...definitions.flatMap((definition) => {
      const { summary, aliases, schema } = definition;
      const signals = signalsOf(definition);
      const facts = [
        summary,
        signals && `Signals: ${signals}.`,
        aliases && `Also named ${aliases.map(code).join(', ')}.`,
      ];
      const title = titleOf(definition);
      return [`### ${title}`, facts.filter(Boolean).join(' '), new Table(title, jsonSchemaOf(schema), spelledOut)];
    }),
  ]);
  const service = new Table('Service', jsonSchemaOf(serviceSchema), spelledOut);
  return `${[INTRODUCTION, [...index, '- [Service](#service)'].join('\n'), ...sections, '## Service', service].join('\n\n')}\n`;
}
