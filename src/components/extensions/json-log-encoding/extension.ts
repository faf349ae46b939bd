import type { CreateExtension } from '../../component/runtime.ts';
import type { Encoding } from '../../encoding/encoding.ts';
import { jsonLogEncoding } from '../../encoding/json-log.ts';
import type { Config } from './definition.ts';

export const create: CreateExtension<Config, Encoding> = jsonLogEncoding;
