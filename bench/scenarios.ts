import type { Scenario, Traffic } from './scenario.ts';
import { shapingScenarios } from './shaping.ts';

const BULK: Traffic = { protocol: 'http', signal: 'logs', records: 512, connections: 16 };

/** It is measured in its own way: see neighbour.ts. The connections are the noisy tenant's. */
export const NEIGHBOUR: Scenario = {
  name: 'neighbour',
  title: 'A noisy neighbour',
  traffic: { ...BULK, connections: 8 },
  hasTenants: true,
  rivals: { collector: 0 },
};

export const SCENARIOS: readonly Scenario[] = [
  {
    name: 'http',
    title: 'OTLP/HTTP',
    traffic: BULK,
    rivals: {
      collector: 3,
      'collector-no-disk': 1,
      'collector-fsync': 0,
      haproxy: 0,
      'sluice-1-shard': 0,
      'sluice-observed': 0,
    },
  },
  {
    name: 'grpc',
    title: 'OTLP/gRPC',
    traffic: { ...BULK, protocol: 'grpc' },
    rivals: { collector: 2.5, 'collector-no-disk': 1 },
  },
  {
    name: 'gzip',
    title: 'OTLP/gRPC, gzip in and out',
    traffic: { ...BULK, protocol: 'grpc', isGzip: true },
    rivals: { collector: 5, 'collector-no-disk': 1 },
  },
  {
    name: 'balanced',
    title: 'Spans by trace ID over 4 backends',
    traffic: { ...BULK, protocol: 'grpc', signal: 'traces' },
    backends: 4,
    rivals: { collector: 3 },
  },
  {
    name: 'syslog',
    title: 'RFC 5424 over TCP to OTLP',
    traffic: { ...BULK, protocol: 'syslog', connections: 4 },
    rivals: { collector: 5, rsyslog: 1.5 },
  },
  {
    name: 'json',
    title: 'OTLP/HTTP JSON in, protobuf out',
    traffic: { ...BULK, isJson: true },
    rivals: { collector: 1 },
  },
  {
    name: 'small',
    title: '10 records a request, 200 connections',
    traffic: { ...BULK, records: 10, connections: 200 },
    rivals: { collector: 1.5, 'sluice-observed': 0 },
  },
  {
    name: 'metrics',
    title: 'Metrics over OTLP/gRPC',
    traffic: { ...BULK, protocol: 'grpc', signal: 'metrics' },
    rivals: { collector: 0 },
  },
  ...shapingScenarios(BULK),
  {
    name: 'kafka',
    title: 'OTLP/HTTP to Kafka, and from Kafka to OTLP/HTTP',
    traffic: BULK,
    viaKafka: true,
    rivals: { collector: 0, 'collector-no-disk': 0 },
  },
];
