import type { CreateExtension } from '../../component/runtime.ts';
import type { Encoding } from '../../encoding/encoding.ts';
import { textEncoding } from '../../encoding/text.ts';
import type { Config } from './definition.ts';

export const create: CreateExtension<Config, Encoding> = textEncoding;
