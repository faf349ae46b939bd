import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { textEncoding } from '../../../formats/encodings/text.ts';
import type { Config } from './definition.ts';

export const create: CreateExtension<Config, Encoding> = textEncoding;
