// Every function, by name. Editors start with a small letter, and converters with a capital.
import { AGGREGATES } from './aggregates.ts';
import { COLLECTIONS } from './collections.ts';
import { EDITORS } from './editors.ts';
import { GROK } from './grok.ts';
import { HASHES } from './hashes.ts';
import { HISTOGRAMS } from './histograms.ts';
import { METRICS } from './metrics.ts';
import { PARSERS } from './parsers.ts';
import { REPLACERS } from './replacers.ts';
import type { Library } from './signature.ts';
import { SPAN_NAME } from './span-name.ts';
import { STRINGS } from './strings.ts';
import { TIMES } from './times.ts';
import { TYPES } from './types.ts';

export const FUNCTIONS: Library = {
  ...EDITORS,
  ...REPLACERS,
  ...METRICS,
  ...AGGREGATES,
  ...HISTOGRAMS,
  ...SPAN_NAME,
  ...TYPES,
  ...STRINGS,
  ...COLLECTIONS,
  ...HASHES,
  ...TIMES,
  ...PARSERS,
  ...GROK,
};

/** Functions that the Collector has and Sluice lacks. docs/ottl.md lists them too. */
export const UNSUPPORTED: readonly string[] = `CommunityID UserAgent ProfileID ParseCEF ParseCLF ParseELF ParseLEEF
  ParseXML ParseSimplifiedXML GetXML InsertXML RemoveXML ConvertAttributesToElementsXML ConvertTextToElementsXML
  All Any Filter Find MapEach MapKeys Reduce When`.split(/\s+/);
