// Runs operators in this process, on a clock that the test moves.

import { Ack } from '../../../dist/src/engine/delivery/ack.js';
import { OperatorChain } from '../../../dist/src/languages/operators/chain.js';
import { operatorList } from '../../../dist/src/languages/operators/config.js';
import { attributesOf, itemsOf, logs, plain } from '../../support/data.js';
import { fakeContext } from '../../support/in-process.js';
import { decode, encode } from '../../support/proto.js';

const ADMITS_ALL = { admit: (ack) => ack.release() };

const simple = (item) => ({
  ...item,
  body: plain(item.body),
  attributes: attributesOf(item),
  resource: attributesOf(item.resource),
});

/** Each batch that comes out stays unstored until the test releases its `ack`. */
export function chainOf(operators) {
  const context = fakeContext();
  const batches = [];
  const chain = new OperatorChain(operatorList.parse(operators), context, {
    consume({ bytes, items, ack }) {
      ack.hold();
      batches.push({ request: decode('logs', bytes), items, ack });
    },
  });
  return {
    chain,
    context,
    batches,
    get records() {
      return itemsOf(...batches.map(({ request }) => request)).map(simple);
    },
    /** Returns the input's fate, which has `isSettled` and `refusal`. */
    send(records, connection) {
      const fate = { isSettled: false };
      const ack = new Ack(
        ADMITS_ALL,
        (refusal) => Object.assign(fate, { isSettled: true, refusal }),
        'wait',
        connection,
      );
      ack.enter();
      chain.consume({ signal: 'logs', bytes: encode('logs', logs(records)), items: records.length, metadata: {}, ack });
      ack.leave();
      return fate;
    },
  };
}

export function run(operators, records) {
  const rig = chainOf(operators);
  rig.send(records);
  rig.chain.flush();
  return rig.records;
}
