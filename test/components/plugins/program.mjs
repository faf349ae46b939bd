// Someone else's program, with a gateway inside it.
import { startGateway } from 'sluice';

const config = {
  receivers: { otlp: { protocols: { http: { endpoint: '127.0.0.1:0' } } } },
  exporters: { file: { path: 'first.jsonl' } },
  service: {
    sharding: { workers: 1 },
    telemetry: { logs: { level: 'error' }, metrics: { level: 'none' } },
    pipelines: { logs: { receivers: ['otlp'], exporters: ['file'] } },
  },
};

await startGateway({ config: [config, { receivers: { otpl: {} } }] }).catch(({ message }) =>
  console.log(`not started: ${message}`),
);

const gateway = await startGateway({ config });

async function send(text) {
  const body = JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords: [{ body: { stringValue: text } }] }] }] });
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(`http://${gateway.listeners[0].address}/v1/logs`, { method: 'POST', headers, body });
  console.log(response.status);
}

await send('before');
await gateway
  .reload([config, { exporters: { file: { pth: '' } } }])
  .catch(({ message }) => console.log(`not reloaded: ${message}`));
await gateway.reload([config, { exporters: { file: { path: 'second.jsonl' } } }]);
await send('after');
await gateway.stop();
console.log(`stopped: ${await gateway.stopped}`);
