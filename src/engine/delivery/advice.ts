// The advice that the log gives beside a failure to send: the setting that would most likely help.
import type { FailureCause } from '../../contract/outcome.ts';

const CHECK_CREDENTIAL = 'the credential is not taken: check headers or auth';

const ADVICE: Readonly<Record<FailureCause, string>> = {
  unreachable: "if the backend is up, check endpoint, or a load balancer's resolver",
  timeout: 'if the backend is only slow, raise timeout or send smaller batches',
  not_tls: 'the backend does not speak TLS: set tls::insecure, or use http://',
  not_http1: 'the backend may speak gRPC: use the otlp_grpc exporter, or its HTTP port as endpoint',
  not_http2: 'the backend may speak HTTP/1.1: use the otlp_http exporter, or its gRPC port as endpoint',
  certificate_untrusted: "the backend's authority is not trusted: set tls::ca_file",
  certificate_name_mismatch: 'the certificate is for another name: set tls::server_name_override',
  client_certificate_required: 'the backend wants a client certificate: set tls::cert_file and key_file',
  unauthenticated: CHECK_CREDENTIAL,
  permission_denied: CHECK_CREDENTIAL,
  unsupported_encoding: 'the backend cannot read the request: check encoding and compression',
  not_found: 'the backend does not take this signal at this address: check endpoint',
  overloaded: 'the backend is overloaded: lower sending_queue::num_consumers',
  writes_blocked: 'the backend blocks writes: free its disk, or lift the block',
};

export const adviceFor = (cause: FailureCause | undefined): string | undefined => cause && ADVICE[cause];
