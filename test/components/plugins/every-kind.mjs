// One plugin of each kind. The tests copy it to a folder outside the package.
import { appendFileSync } from 'node:fs';
import {
  defineExporter,
  defineExtension,
  defineLookupSource,
  defineProcessor,
  defineReceiver,
  duration,
  secret,
  z,
} from 'sluice';

const logsOf = (bodies) => ({
  resourceLogs: [{ scopeLogs: [{ logRecords: bodies.map((body) => ({ body: { stringValue: body } })) }] }],
});

const receiver = defineReceiver({
  type: 'lines',
  signals: ['logs'],
  keys: { lines: z.array(z.string()) },
  create: ({ lines }, { emit, log }) => ({
    start() {
      const failed = ({ message, isRetryable }) => log.warn('Not emitted', { message, isRetryable });
      emit('logs', logsOf(lines)).then(({ items }) => log.info('Stored', { items }), failed);
      emit('logs', { resourceLogz: [] }).catch(failed);
      emit('traces', {}).catch(failed);
    },
  }),
});

const FAULTS = {
  'wrong ID': (item) => item.set('traceId', new Uint8Array(3)),
  'wrong number': (item) => item.set('timeUnixNano', -1),
  'wrong field': (item) => item.get('bdy'),
  'wrong value': (item) => item.attributes.set('when', new Date()),
  assigned: (item) => Object.assign(item, { body: 'new' }),
};

const processor = defineProcessor({
  type: 'stamp',
  keys: { every: duration('1s') },
  create: ({ every }) => ({
    process(item) {
      const name = item.get(item.signal === 'logs' ? 'body' : 'name');
      if (name === 'noise') return item.drop();
      if (name === 'awaited') return Promise.reject(new Error('too late'));
      FAULTS[name]?.(item);
      if (item.signal === 'logs') item.set('severityNumber', 13);
      item.attributes.set('user', item.metadata['auth:subject'] ?? 'nobody');
      item.attributes.set('stamp', { name, every: BigInt(every), of: [item.resource.get('service.name') ?? 'none'] });
    },
  }),
});

const exporter = defineExporter({
  type: 'ledger',
  keys: { path: z.string() },
  create({ path }) {
    let tries = 0;
    return {
      async send(batch) {
        if (tries++ === 0) throw new Error('not open yet');
        if (tries === 2) return { ok: false, status: 500 };
        if (batch.json().includes('poison')) return { rejected: 'poison is not kept' };
        appendFileSync(path, `${batch.json()}\n`);
      },
    };
  },
});

const extension = defineExtension({
  type: 'api_key',
  authenticates: 'X-Api-Key',
  keys: { key: secret() },
  create: ({ key }) => ({
    authenticate(credential) {
      if (credential === 'explosive') throw new Error(`cannot check ${credential}`);
      if (credential === 'wordy') return 'not allowed';
      return credential === key ? { subject: 'ada' } : undefined;
    },
  }),
});

const source = defineLookupSource({
  type: 'shout',
  keys: { end: z.string().default('!') },
  create: ({ end }) => ({ lookup: async (key) => `${key.toUpperCase()}${end}` }),
});

export default [receiver, processor, exporter, extension, source];
