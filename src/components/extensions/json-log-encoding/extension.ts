import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { jsonLogEncoding } from '../../../formats/encodings/json-log.ts';
import type { Config } from './definition.ts';

export const create: CreateExtension<Config, Encoding> = jsonLogEncoding;
