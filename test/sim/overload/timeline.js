// Samples an overload run every two seconds, and describes the run when a check has failed.
import { inspect } from 'node:util';
import { CHECKS } from './checks.js';
import { seconds } from './ledger.js';

const EVERY_MS = 2000;
const MAX_ROWS = 40;

function tally(names) {
  const counts = {};
  for (const name of names) counts[name] = (counts[name] ?? 0) + 1;
  return counts;
}

const oneLine = (value) => inspect(value, { depth: 4, breakLength: Infinity, compact: true });

export class Timeline {
  #samples = [];
  #world;
  #rig;
  #ledger;

  constructor(world, rig, ledger, findings) {
    this.#world = world;
    this.#rig = rig;
    this.#ledger = ledger;
    const sample = () => {
      const gauge = rig.metric('otelcol_exporter_queue_size', 'main');
      const [parked, inFlight] = ['sluice_parked_items', 'otelcol_exporter_in_flight_requests'].map((name) =>
        rig.metric(name, 'main'),
      );
      const { heldAtLeast: held, givenUp, now } = ledger;
      if (gauge < held) findings.fail('gauges', `at ${seconds(now)} the gauge reads ${gauge}, and ${held} wait`);
      this.#samples.push({ now, held, gauge, parked, inFlight, givenUp, calls: rig.attempts.length });
      rig.clock.after(EVERY_MS, sample);
    };
    rig.clock.after(EVERY_MS, sample);
  }

  /** `failed` is a list of `[check, { message, count }]`. */
  describe(failed) {
    const { senders, exporters, other, queue, faults, tenants, ...rest } = this.#world;
    const sick = Object.keys(faults).length > 8 ? tally(Object.values(faults)) : faults;
    return [
      ...failed.map(([check, { message, count }]) => `${check}, ${count} times: ${message}\n    ${CHECKS[check]}`),
      `sending_queue: ${oneLine(queue)}`,
      `world: ${oneLine({ tenants: tenants.length, faults: sick, ...rest })}`,
      ...senders.map(({ name, tenants, badIn, ...sender }) => {
        return `sender "${name}": ${oneLine({ tenants: `${tenants[0]} to ${tenants.at(-1)}`, ...sender })}`;
      }),
      ...Object.entries(tally(this.#rig.lines.map(({ message }) => message))).map(
        ([message, count]) => `logged ${count} times: ${message}`,
      ),
      'For each sender: requests acknowledged/refused/wholly arrived so far. Held and gauge are in the unit of the sizer.',
      ...this.#table(),
    ].join('\n  ');
  }

  #table() {
    const { senders } = this.#world;
    const rows = this.#samples.slice(0, MAX_ROWS).map(({ now, ...figures }) => {
      const counts = senders.map((sender) => {
        const offered = this.#ledger.requests.filter((request) => request.sender === sender && request.at < now);
        const count = (test) => offered.filter(test).length;
        const arrived = count(({ records }) => records.every(({ arrivedAt, isBad }) => isBad || arrivedAt <= now));
        return `${count(({ answer }) => answer === 'ok')}/${count(({ answer }) => answer?.code)}/${arrived}`;
      });
      return [now / 1000, ...Object.values(figures), ...counts].map(String);
    });
    const head = ['s', 'held', 'gauge', 'parked', 'in flight', 'given up', 'calls', ...senders.map(({ name }) => name)];
    const widths = head.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column].length)));
    return [head, ...rows].map((row) => row.map((cell, column) => cell.padStart(widths[column])).join('  '));
  }
}
