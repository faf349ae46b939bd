import type { CreateExtension } from '../../component/runtime.ts';
import type { Encoding } from '../../encoding/encoding.ts';
import { OTLP_ENCODINGS } from '../../encoding/otlp.ts';
import type { Config } from './definition.ts';

export const create: CreateExtension<Config, Encoding> = (config) => OTLP_ENCODINGS[config.protocol];
