import type { CreateSource } from '../source.ts';

export const create: CreateSource<unknown> = () => ({ lookup: () => undefined });
