// The five kinds of component, and the form of a component's ID.

export const KINDS = ['receiver', 'processor', 'exporter', 'connector', 'extension'] as const;
export type Kind = (typeof KINDS)[number];

const ID = /^([a-zA-Z]\w{0,62})(?:\/[^\p{Z}\p{C}\p{S}]{1,128})?$/u;

/** The type of `type[/name]`, or undefined when that is not an ID. */
export const typeOf = (id: string): string | undefined => ID.exec(id)?.[1];
