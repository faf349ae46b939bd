// The key of an entry of `lookups`: an OTTL value, read for each log record, span or data point.
import type { Metadata } from '../../otlp/batch.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Message } from '../../otlp/view/message.ts';
import { compile } from '../../ottl/compile.ts';
import { Frame } from '../../ottl/datum.ts';
import { textLike } from '../../ottl/functions/conversions.ts';
import { parseCondition } from '../../ottl/syntax.ts';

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
