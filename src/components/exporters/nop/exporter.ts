import { DELIVERED } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';

export const create: CreateExporter<unknown> = () => ({ send: async () => DELIVERED });
