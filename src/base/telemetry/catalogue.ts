// The unit and help text of Sluice's own metrics. A metric that is not listed here is served without a description.
import type { Sample } from './metrics.ts';

export const METRIC_LEVELS = ['none', 'basic', 'normal', 'detailed'] as const;
export type MetricLevel = (typeof METRIC_LEVELS)[number];

export interface Description {
  /** In UCUM, as OTLP wants it; '' for a plain count. */
  readonly unit: string;
  readonly help: string;
}

/** `*` stands for log_records, spans or metric_points, or for a kind of component. */
const CATALOGUE: Readonly<Record<string, readonly [unit: string, help: string]>> = {
  'otelcol_receiver_accepted_*': ['', 'Items that were stored or filtered, and acknowledged.'],
  'otelcol_receiver_refused_*': ['', 'Items that a pipeline did not take.'],
  'otelcol_receiver_failed_*': ['', 'Items that were not taken for a reason outside the pipelines.'],
  otelcol_receiver_requests: ['', 'Batches that left the receiver, by outcome.'],
  otelcol_processor_incoming_items: ['', 'Items given to the processor.'],
  otelcol_processor_outgoing_items: ['', 'Items that the processor passed on.'],
  otelcol_processor_batch_batch_send_size: ['', 'Items in each delivered request that this processor shaped.'],
  otelcol_processor_batch_batch_size_trigger_send: ['', 'Delivered requests that had reached send_batch_size.'],
  otelcol_processor_batch_timeout_trigger_send: ['', 'Delivered requests that had not reached send_batch_size.'],
  'otelcol_exporter_sent_*': ['', 'Items that the backend took.'],
  'otelcol_exporter_send_failed_*': ['', 'Items that were given up: rejected, dropped or made dead letters.'],
  'otelcol_exporter_enqueue_failed_*': ['', 'Items that did not get into the queue.'],
  otelcol_exporter_queue_size: ['', 'What the queue holds, parked data included, in the unit of its capacity.'],
  otelcol_exporter_queue_capacity: ['', "The queue's queue_size, or its max_bytes if only that limits it."],
  otelcol_exporter_in_flight_requests: ['', 'Requests that wait for an answer from the backend.'],
  otelcol_exporter_queue_batch_send_size: ['', 'Items in each delivered request.'],
  'otelcol.*.consumed.items': ['', 'Items given to the component, by outcome.'],
  'otelcol.*.consumed.size': ['By', 'Protobuf bytes given to the component, by outcome.'],
  'otelcol.*.produced.items': ['', 'Items that the component passed on, by outcome.'],
  'otelcol.*.produced.size': ['By', 'Protobuf bytes that the component passed on, by outcome.'],
  otelcol_process_uptime: ['s', 'Time since the gateway started.'],
  otelcol_process_cpu_seconds: ['s', 'CPU time of all threads.'],
  otelcol_process_memory_rss: ['By', 'Resident memory.'],
  otelcol_process_runtime_heap_alloc_bytes: ['By', 'JavaScript heap in use, over all threads.'],
  otelcol_process_runtime_total_sys_memory_bytes: ['By', 'Heap and buffers held, over all threads.'],
  sluice_ack_duration_seconds: ['s', 'From a batch leaving its receiver to its acknowledgement.'],
  sluice_routing_unrouted_items: ['', 'Items that met no route and had no default pipeline.'],
  sluice_failover_items: ['', 'Items that each priority level took. The first is level 0.'],
  otelcol_scraper_scraped_metric_points: ['', 'Points that scrapes gave.'],
  otelcol_scraper_errored_metric_points: ['', 'Scraped values that were no number.'],
  sluice_scraper_failed_scrapes: ['', 'Scrapes that gave nothing.'],
  sluice_receiver_creator_receivers: ['', 'Receivers that run for endpoints.'],
  sluice_receiver_creator_errors: ['', 'Hints that were refused, and templates that did not fit an endpoint.'],
  sluice_oversized_items: [
    '',
    'Items of streams that were dropped, because processing them needs too much memory or time.',
  ],
  sluice_ottl_errors: ['', 'OTTL statements and conditions that failed on a record.'],
  sluice_export_duration_seconds: ['s', 'Each attempt to send, whatever came of it.'],
  sluice_export_attempts: ['', 'Attempts to send, by outcome.'],
  sluice_queue_items: ['', 'Items in the queue, parked ones included.'],
  sluice_queue_bytes: ['By', 'Inflated bytes in the queue, parked ones included.'],
  sluice_queue_capacity_bytes: ['By', "The queue's max_bytes."],
  sluice_queue_oldest_age_seconds: ['s', 'How long the oldest undelivered request has waited, parked or not.'],
  sluice_queue_sync_duration_seconds: ['s', 'Each group commit: the write and its fdatasync.'],
  sluice_queue_lost_items: [
    '',
    'Stored items that were found damaged, or were in the memory queue of a shard that died.',
  ],
  sluice_queue_discarded_items: ['', 'Items that max_age or when_full: drop_oldest dropped, by reason.'],
  sluice_queue_disk_errors: ['', 'Reads, writes and removals that failed.'],
  sluice_parked_items: ['', 'The items of the queue that are set aside for a stuck backend or tenant.'],
  sluice_parked_bytes: ['By', 'The bytes of the queue that are set aside for a stuck backend or tenant.'],
  sluice_dead_letters_items: ['', 'Items in the dead-letter store.'],
  sluice_dead_letters_bytes: ['By', 'Bytes in the dead-letter store.'],
  sluice_dead_letters_written_items: ['', 'Items that became dead letters.'],
  sluice_dead_letters_dropped_items: ['', 'Dead letters that were dropped to make room.'],
  otelcol_loadbalancer_num_resolutions: ['', "The resolver's answers and failures."],
  otelcol_loadbalancer_num_backends: ['', 'Backends that the resolver lists, ejected ones too.'],
  otelcol_loadbalancer_num_backend_updates: ['', 'Changes of the list of backends.'],
  otelcol_loadbalancer_backend_outcome: ['', 'Requests to a backend, by whether it took them.'],
  otelcol_loadbalancer_backend_latency: ['ms', 'Each request to a backend, in milliseconds.'],
  sluice_loadbalancer_ejections: ['', 'Times that a shard ejected a backend.'],
  sluice_loadbalancer_ejected_backends: ['', 'Backends that the first shard has ejected.'],
  sluice_loadbalancer_backend_sent_items: ['', 'Items in the requests that a backend took.'],
  sluice_loadbalancer_backend_ejected: ['', '1 while any shard has ejected the backend.'],
  sluice_ingress_in_flight_bytes: ['By', 'Bytes that were read and are not stored yet.'],
  sluice_receiver_in_flight_bytes: ['By', "A receiver's part of the bytes that were read and are not stored yet."],
  sluice_receiver_waiting_senders: ['', 'Tenants and connections that are paused until there is memory for them.'],
  sluice_receiver_processing_bytes: ['By', "Memory for the inflated and processed forms of a receiver's data."],
  sluice_ingress_refused_requests: ['', 'Requests that were refused before their items were counted.'],
  sluice_ingress_refused_connections: ['', 'Connections that were over the limit, or failed at PROXY or TLS.'],
  sluice_open_files_refused_connections: ['', 'Connections to any port that were closed for the limit on open files.'],
  sluice_ingress_unauthenticated_requests: ['', 'Requests whose credential was missing or wrong.'],
  sluice_ingress_thread_hand_offs: ['', 'Requests and chunks that an ingress thread passed on.'],
  sluice_rate_limiter_refused_items: ['', 'Items in the requests that were read and then found over their limit.'],
  sluice_rate_limiter_delayed_items: ['', 'Items of streams that had to wait for their limit.'],
  sluice_ingress_lost_bytes: ['By', 'Bytes of streams and datagrams that were read and could not be stored.'],
  sluice_ingress_dropped_datagrams: ['', 'Datagrams that were dropped for lack of room.'],
  sluice_receiver_invalid_items: ['', 'Items that were rejected as invalid, by partial success.'],
  sluice_receiver_repaired_strings: ['', 'Strings whose invalid UTF-8 was replaced.'],
  sluice_receiver_invalid_requests: ['', 'Requests that could not be decoded.'],
  otelcol_kafka_receiver_records: ['', 'Kafka messages read.'],
  otelcol_kafka_receiver_bytes: ['By', 'Bytes of Kafka record batches read, as stored.'],
  otelcol_kafka_receiver_current_offset: ['', "The offset before which all of a partition's messages are stored."],
  otelcol_kafka_receiver_offset_lag: ['', "A partition's messages that are not stored yet, as of its last fetch."],
  'otelcol_kafka_receiver_unmarshal_failed_*': ['', 'Kafka messages that could not be decoded.'],
  sluice_kafka_receiver_set_aside_messages: ['', 'Kafka messages that were undecodable or rejected, and passed over.'],
  sluice_kafka_receiver_expired_messages: ['', 'Kafka messages that were deleted before they were read.'],
  otelcol_s3event_batch_size: ['', 'Log records in a batch read from S3.'],
  otelcol_s3event_objects_handled_total: ['', 'S3 objects that were stored in full.'],
  otelcol_s3event_failures_total: ['', 'SQS messages that were left in the queue after a failure.'],
  sluice_awss3_replay_progress: ['', "The share of a replay's time range that is done."],
  sluice_awss3_replay_objects: ['', 'S3 objects that were replayed.'],
  sluice_awss3_replay_failed_objects: ['', 'S3 objects that a replay passed over.'],
  sluice_opamp_dropped_custom_messages: ['', 'Custom messages that made way for later ones before they were sent.'],
  sluice_opampgateway_connections: ['', 'Open WebSockets: upstream to the server, downstream to agents.'],
  sluice_opampgateway_messages: ['', 'OpAMP messages relayed.'],
  sluice_opampgateway_message_bytes: ['By', 'Bytes of the OpAMP messages relayed.'],
  sluice_opampgateway_buffered_bytes: ['By', 'Bytes held for the server, or for agents.'],
  sluice_opampgateway_refused_agents: ['', 'Agents that were refused or disconnected, by reason.'],
  sluice_opampgateway_undeliverable_messages: ['', "The server's messages that were invalid, or whose agent had left."],
  sluice_event_loop_busy_seconds: ['s', "Time that a thread's event loop was not waiting. Its rate is its use."],
  sluice_thread_heap_bytes: ['By', "A thread's JavaScript heap in use."],
  sluice_worker_restarts: ['', 'Restarts of a worker thread.'],
  sluice_component_healthy: ['', '1 while a component is OK on every thread, else 0.'],
  sluice_config_reloads: ['', 'Reloads, by outcome.'],
  sluice_config_last_reload_successful: ['', '0 when the last reload was refused, so that an older config runs.'],
};

const VARIABLE = /(?<=_)(log_records|spans|metric_points)$|(?<=^otelcol\.)\w+/;

export function describe(name: string): Description {
  const [unit, help] = CATALOGUE[name] ?? CATALOGUE[name.replace(VARIABLE, '*')] ?? ['', ''];
  return { unit, help };
}

/**
 * The samples to export at a level. `basic` leaves out histograms and the counts on the graph's edges, which make up
 * most of the series.
 */
export const shownAt = (level: MetricLevel, samples: readonly Sample[]): Sample[] =>
  samples.filter(({ name, type }) => level !== 'basic' || (type !== 'histogram' && !name.startsWith('otelcol.')));
