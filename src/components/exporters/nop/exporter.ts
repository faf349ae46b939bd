import { DELIVERED } from '../../component/outcome.ts';
import type { CreateExporter } from '../../component/runtime.ts';

export const create: CreateExporter<unknown> = () => ({ send: async () => DELIVERED });
