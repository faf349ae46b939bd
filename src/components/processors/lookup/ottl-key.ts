// The key of an entry of `lookups`: an OTTL value, read for each log record, span or data point.

import { compile } from '../../../languages/ottl/compile.ts';
import { textLike } from '../../../languages/ottl/functions/conversions.ts';
import { parseCondition } from '../../../languages/ottl/syntax.ts';
import { Frame } from '../../../languages/ottl/values.ts';
import type { Metadata } from '../../../otlp/batch.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Message } from '../../../otlp/view/message.ts';

const ITEM_CONTEXTS = { logs: 'log', traces: 'span', metrics: 'datapoint' } as const;

/** Throws an OttlError. The function that it returns throws where the expression fails. */
export function ottlKey(text: string, signal: Signal): (item: Message, metadata: Metadata) => string {
  const { get } = compile(parseCondition(text), ITEM_CONTEXTS[signal]);
  return (item, metadata) => {
    const frame = new Frame(metadata);
    frame.target = item;
    return textLike(get(frame)) ?? '';
  };
}
