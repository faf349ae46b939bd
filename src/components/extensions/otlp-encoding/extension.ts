import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import type { Config } from './definition.ts';

export const create: CreateExtension<Config, Encoding> = (config) => OTLP_ENCODINGS[config.protocol];
