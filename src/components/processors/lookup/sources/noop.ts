import type { CreateLookupSource } from '../source.ts';

export const create: CreateLookupSource<unknown> = () => ({ lookup: () => undefined });
