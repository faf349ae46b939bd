import type { CreateReceiver } from '../../../contract/runtime.ts';
import { scrapeHttp } from '../shared/scraper/http.ts';
import { scraper } from '../shared/scraper/scraper.ts';
import type { Config } from './definition.ts';
import { METRICS } from './metrics.ts';

const MAX_PAGE_BYTES = 4096;
const PAGE =
  /^Active connections: (\d+)\s+server accepts handled requests\s+(\d+) (\d+) (\d+)\s+Reading: (\d+) Writing: (\d+) Waiting: (\d+)\s/;

export const create: CreateReceiver<Config> = (config, context) =>
  scraper(config, context, {
    type: 'nginx',
    catalogue: METRICS,
    async run(points, signal) {
      const request = { url: config.endpoint, method: 'GET', maxBytes: MAX_PAGE_BYTES };
      const { status, body } = await scrapeHttp(request, config, context, signal);
      if (status !== 200) throw new Error(`nginx answered ${status}; the endpoint must be a location with stub_status`);
      const found = PAGE.exec(body.toString('latin1'));
      if (!found) throw new Error('the answer is not a stub_status page');
      const [, active, accepted, handled, requests, reading, writing, waiting] = found;
      points.add('nginx.requests', requests);
      points.add('nginx.connections_accepted', accepted);
      points.add('nginx.connections_handled', handled);
      for (const [state, count] of Object.entries({ active, reading, writing, waiting }))
        points.add('nginx.connections_current', count, { state });
    },
  });
