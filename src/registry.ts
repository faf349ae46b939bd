// The one file that names components.

import { countConnector } from './components/connectors/count/definition.ts';
import { failoverConnector } from './components/connectors/failover/definition.ts';
import { forwardConnector } from './components/connectors/forward/definition.ts';
import { routingConnector } from './components/connectors/routing/definition.ts';
import { awsS3Exporter } from './components/exporters/aws-s3/definition.ts';
import { debugExporter } from './components/exporters/debug/definition.ts';
import { elasticsearchExporter } from './components/exporters/elasticsearch/definition.ts';
import { fileExporter } from './components/exporters/file/definition.ts';
import { kafkaExporter } from './components/exporters/kafka/definition.ts';
import { loadBalancingExporter } from './components/exporters/load-balancing/definition.ts';
import { nopExporter } from './components/exporters/nop/definition.ts';
import { otlpGrpcExporter } from './components/exporters/otlp-grpc/definition.ts';
import { otlpHttpExporter } from './components/exporters/otlp-http/definition.ts';
import { splunkHecExporter } from './components/exporters/splunk-hec/definition.ts';
import { syslogExporter } from './components/exporters/syslog/definition.ts';
import { ackExtension } from './components/extensions/ack/definition.ts';
import { basicAuthExtension } from './components/extensions/basic-auth/definition.ts';
import { bearerTokenAuthExtension } from './components/extensions/bearer-token-auth/definition.ts';
import { configIntegrationsExtension } from './components/extensions/config-integrations/definition.ts';
import { fileIntegrationsExtension } from './components/extensions/file-integrations/definition.ts';
import { fileStorageExtension } from './components/extensions/file-storage/definition.ts';
import { headersSetterExtension } from './components/extensions/headers-setter/definition.ts';
import { healthCheckExtension } from './components/extensions/health-check/definition.ts';
import { hostObserverExtension } from './components/extensions/host-observer/definition.ts';
import { jsonLogEncodingExtension } from './components/extensions/json-log-encoding/definition.ts';
import { k8sObserverExtension } from './components/extensions/k8s-observer/definition.ts';
import { livePageExtension } from './components/extensions/live-page/definition.ts';
import { oauth2ClientExtension } from './components/extensions/oauth2-client/definition.ts';
import { oidcExtension } from './components/extensions/oidc/definition.ts';
import { opampExtension } from './components/extensions/opamp/definition.ts';
import { opampGatewayExtension } from './components/extensions/opamp-gateway/definition.ts';
import { otlpEncodingExtension } from './components/extensions/otlp-encoding/definition.ts';
import { redisStorageExtension } from './components/extensions/redis-storage/definition.ts';
import { textEncodingExtension } from './components/extensions/text-encoding/definition.ts';
import { attributesProcessor } from './components/processors/attributes/definition.ts';
import { batchProcessor } from './components/processors/batch/definition.ts';
import { filterProcessor } from './components/processors/filter/definition.ts';
import { flattenProcessor } from './components/processors/flatten/definition.ts';
import { geoipProcessor } from './components/processors/geoip/definition.ts';
import { integrationProcessor } from './components/processors/integration/definition.ts';
import { logDedupProcessor } from './components/processors/log-dedup/definition.ts';
import { lookupProcessor } from './components/processors/lookup/definition.ts';
import { memoryLimiterProcessor } from './components/processors/memory-limiter/definition.ts';
import { probabilisticSamplerProcessor } from './components/processors/probabilistic-sampler/definition.ts';
import { rateLimiterProcessor } from './components/processors/rate-limiter/definition.ts';
import { redactionProcessor } from './components/processors/redaction/definition.ts';
import { resourceProcessor } from './components/processors/resource/definition.ts';
import { resourceDetectionProcessor } from './components/processors/resource-detection/definition.ts';
import { transformProcessor } from './components/processors/transform/definition.ts';
import { awsS3Receiver } from './components/receivers/aws-s3/definition.ts';
import { fileLogReceiver } from './components/receivers/file-log/definition.ts';
import { fluentForwardReceiver } from './components/receivers/fluent-forward/definition.ts';
import { httpCheckReceiver } from './components/receivers/http-check/definition.ts';
import { integrationReceiver } from './components/receivers/integration/definition.ts';
import { kafkaReceiver } from './components/receivers/kafka/definition.ts';
import { lokiReceiver } from './components/receivers/loki/definition.ts';
import { nginxReceiver } from './components/receivers/nginx/definition.ts';
import { otlpReceiver } from './components/receivers/otlp/definition.ts';
import { otlpJsonFileReceiver } from './components/receivers/otlp-json-file/definition.ts';
import { receiverCreator } from './components/receivers/receiver-creator/definition.ts';
import { redisReceiver } from './components/receivers/redis/definition.ts';
import { s3EventReceiver } from './components/receivers/s3-event/definition.ts';
import { splunkHecReceiver } from './components/receivers/splunk-hec/definition.ts';
import { syslogReceiver } from './components/receivers/syslog/definition.ts';
import { tcpLogReceiver } from './components/receivers/tcp-log/definition.ts';
import { udpLogReceiver } from './components/receivers/udp-log/definition.ts';
import { webhookEventReceiver } from './components/receivers/webhook-event/definition.ts';
import type { Registry } from './contract/definition.ts';

export const registry: Registry = {
  module: import.meta.url,
  definitions: [
    // Receivers
    lokiReceiver,
    awsS3Receiver,
    s3EventReceiver,
    fileLogReceiver,
    fluentForwardReceiver,
    otlpJsonFileReceiver,
    httpCheckReceiver,
    integrationReceiver,
    nginxReceiver,
    receiverCreator,
    redisReceiver,
    kafkaReceiver,
    otlpReceiver,
    splunkHecReceiver,
    syslogReceiver,
    tcpLogReceiver,
    udpLogReceiver,
    webhookEventReceiver,
    // Processors
    batchProcessor,
    rateLimiterProcessor,
    filterProcessor,
    transformProcessor,
    memoryLimiterProcessor,
    attributesProcessor,
    flattenProcessor,
    geoipProcessor,
    integrationProcessor,
    logDedupProcessor,
    lookupProcessor,
    probabilisticSamplerProcessor,
    redactionProcessor,
    resourceProcessor,
    resourceDetectionProcessor,
    // Exporters
    awsS3Exporter,
    debugExporter,
    elasticsearchExporter,
    fileExporter,
    kafkaExporter,
    loadBalancingExporter,
    nopExporter,
    otlpGrpcExporter,
    otlpHttpExporter,
    splunkHecExporter,
    syslogExporter,
    // Connectors
    countConnector,
    failoverConnector,
    forwardConnector,
    routingConnector,
    // Extensions
    ackExtension,
    basicAuthExtension,
    bearerTokenAuthExtension,
    configIntegrationsExtension,
    fileIntegrationsExtension,
    fileStorageExtension,
    headersSetterExtension,
    healthCheckExtension,
    hostObserverExtension,
    k8sObserverExtension,
    redisStorageExtension,
    livePageExtension,
    jsonLogEncodingExtension,
    oauth2ClientExtension,
    oidcExtension,
    opampExtension,
    opampGatewayExtension,
    otlpEncodingExtension,
    textEncodingExtension,
  ],
  retired: {
    'exporter logging': 'the logging exporter is now called debug, and takes verbosity instead of loglevel',
    'processor queued_retry':
      'queued_retry is gone: remove it, and give each exporter `sending_queue: {num_consumers: <num_workers>, queue_size: <queue_size>, storage: file_storage}` and `retry_on_failure: {initial_interval: <backoff_delay>}`',
  },
};
