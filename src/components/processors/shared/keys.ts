// Helpers for the config keys that several processors have.

import { z } from 'zod';
import { verified } from '../../../config/fields.ts';

/** Any YAML value, for an attribute. */
export const attributeValue = () =>
  z
    .unknown()
    .check(
      verified((value) => {
        if (Number.isInteger(value) && !Number.isSafeInteger(value) && Math.abs(value as number) < 2 ** 64)
          throw new Error('is too large to be read exactly: put it in quotes');
      }),
    )
    .optional();

export const isSet = (value: unknown): boolean => value !== undefined && value !== null;
