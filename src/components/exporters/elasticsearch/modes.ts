export const MAPPING_MODES = ['otel', 'ecs', 'none', 'raw', 'bodymap'] as const;
export type MappingMode = (typeof MAPPING_MODES)[number];

/** The scope attribute and the request header that can choose a mapping mode. */
export const MODE_ATTRIBUTE = 'elastic.mapping.mode';
export const MODE_HEADER = 'x-elastic-mapping-mode';
