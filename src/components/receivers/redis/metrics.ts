import { counter, gauge, type MetricFacts, OPTIONAL, sum } from '../shared/scraper/catalogue.ts';

/** Describes a metric whose value is the INFO field named `field`. */
const from = (field: string, facts: MetricFacts): MetricFacts & { readonly field: string } => ({ ...facts, field });

export const METRICS = {
  'redis.uptime': from('uptime_in_seconds', counter('s', 'Time since the server started.')),
  'redis.cpu.time': counter('s', 'CPU time, by `state`.', { isDouble: true }),
  'redis.clients.connected': from('connected_clients', sum('{client}', 'Clients, replicas aside.')),
  'redis.clients.blocked': from('blocked_clients', sum('{client}', 'Clients that wait in a blocking command.')),
  'redis.clients.max_input_buffer': from(
    'client_recent_max_input_buffer',
    gauge('By', "The largest of the clients' input buffers."),
  ),
  'redis.clients.max_output_buffer': from(
    'client_recent_max_output_buffer',
    gauge('By', 'The largest of their output buffers.'),
  ),
  'redis.connections.received': from('total_connections_received', counter('{connection}', 'Connections taken.')),
  'redis.connections.rejected': from(
    'rejected_connections',
    counter('{connection}', 'Connections refused at `maxclients`.'),
  ),
  'redis.commands': from('instantaneous_ops_per_sec', gauge('{ops}/s', 'Commands a second.')),
  'redis.commands.processed': from('total_commands_processed', counter('{command}', 'Commands that were run.')),
  'redis.keys.expired': from('expired_keys', counter('{event}', 'Keys that expired.')),
  'redis.keys.evicted': from('evicted_keys', counter('{key}', 'Keys dropped at `maxmemory`.')),
  'redis.keyspace.hits': from('keyspace_hits', counter('{hit}', 'Look-ups that found their key.')),
  'redis.keyspace.misses': from('keyspace_misses', counter('{miss}', 'Look-ups that did not.')),
  'redis.memory.used': from('used_memory', gauge('By', 'Memory allocated.')),
  'redis.memory.peak': from('used_memory_peak', gauge('By', 'The most that was allocated.')),
  'redis.memory.rss': from('used_memory_rss', gauge('By', 'Resident memory.')),
  'redis.memory.lua': from('used_memory_lua', gauge('By', "Lua's memory.")),
  'redis.memory.fragmentation_ratio': from(
    'mem_fragmentation_ratio',
    gauge('1', 'Resident over allocated memory.', { isDouble: true }),
  ),
  'redis.net.input': from('total_net_input_bytes', counter('By', 'Bytes received.')),
  'redis.net.output': from('total_net_output_bytes', counter('By', 'Bytes sent.')),
  'redis.latest_fork': from('latest_fork_usec', gauge('us', 'How long the last fork took.')),
  'redis.rdb.changes_since_last_save': from(
    'rdb_changes_since_last_save',
    sum('{change}', 'Changes that no dump has yet.'),
  ),
  'redis.slaves.connected': from('connected_slaves', sum('{replica}', 'Replicas.')),
  'redis.replication.offset': from('master_repl_offset', gauge('By', 'The offset of replication.')),
  'redis.replication.backlog_first_byte_offset': from(
    'repl_backlog_first_byte_offset',
    gauge('By', "The offset of its backlog's start."),
  ),
  'redis.db.keys': gauge('{key}', 'Keys, by `db`.'),
  'redis.db.expires': gauge('{key}', 'Keys that will expire, by `db`.'),
  'redis.db.avg_ttl': gauge('ms', 'Their mean time to live, by `db`.'),
  'redis.maxmemory': from('maxmemory', gauge('By', 'The limit on memory.', OPTIONAL)),
  'redis.replication.replica_offset': from('slave_repl_offset', gauge('By', "A replica's own offset.", OPTIONAL)),
  'redis.role': sum('{role}', '1, with `role` primary or replica.', OPTIONAL),
  'redis.cmd.calls': counter('{call}', 'Calls, by `cmd`.', OPTIONAL),
  'redis.cmd.usec': counter('us', 'Time spent, by `cmd`.', OPTIONAL),
  'redis.cmd.latency': gauge('s', 'Latency, by `cmd` and `percentile`.', { ...OPTIONAL, isDouble: true }),
};

export type MetricName = keyof typeof METRICS;
