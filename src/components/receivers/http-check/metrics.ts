import { gauge, OPTIONAL, sum } from '../shared/scraper/catalogue.ts';

export const METRICS = {
  'httpcheck.duration': gauge('ms', 'The time until the answer began, or the check failed.'),
  'httpcheck.status': sum('1', 'For each `http.status_class`, 1 if the answer was in it and 0 if not.'),
  'httpcheck.error': sum('{error}', '1, with `error.message`, when no whole answer came.'),
  'httpcheck.dns.lookup.duration': gauge('ms', 'The time to resolve the name.', OPTIONAL),
  'httpcheck.client.connection.duration': gauge('ms', 'The time to connect.', OPTIONAL),
  'httpcheck.tls.handshake.duration': gauge('ms', 'The time of the TLS handshake.', OPTIONAL),
  'httpcheck.client.request.duration': gauge('ms', 'The time to send the request.', OPTIONAL),
  'httpcheck.response.duration': gauge('ms', 'The time from then to the end of the answer.', OPTIONAL),
  'httpcheck.response.size': gauge('By', 'The size of the body.', OPTIONAL),
  'httpcheck.tls.cert_remaining': gauge('s', "The time until the server's certificate expires.", OPTIONAL),
  'httpcheck.validation.passed': sum('{validation}', 'Validations that held, by `validation.type`.', OPTIONAL),
  'httpcheck.validation.failed': sum('{validation}', 'Validations that did not.', OPTIONAL),
};

export type MetricName = keyof typeof METRICS;
