export const MODES = ['otel', 'ecs', 'none', 'raw', 'bodymap'] as const;
export type Mode = (typeof MODES)[number];

/** Of a scope, and of a request. */
export const MODE_ATTRIBUTE = 'elastic.mapping.mode';
export const MODE_HEADER = 'x-elastic-mapping-mode';
