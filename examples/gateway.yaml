# A central gateway: OTLP and syslog in, queued on disk, balanced over the backends that a DNS name lists.
extensions:
  file_storage:
    directory: ${env:QUEUE_DIR:-./data}
    create_directory: true
  health_check:
    endpoint: 0.0.0.0:13133

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 0.0.0.0:4317
      http:
        endpoint: 0.0.0.0:4318
  syslog:
    tcp:
      listen_address: 0.0.0.0:5514
    udp:
      listen_address: 0.0.0.0:5514

exporters:
  load_balancing:
    protocol:
      otlp:
        tls:
          insecure: true
    resolver:
      dns:
        hostname: ${env:BACKENDS:-backends.internal}
    sending_queue:
      storage: file_storage
      max_bytes: 10GiB
      batch:
        min_size: 4096

service:
  extensions: [file_storage, health_check]
  pipelines:
    logs: { receivers: [otlp, syslog], exporters: [load_balancing] }
    traces: { receivers: [otlp], exporters: [load_balancing] }
    metrics: { receivers: [otlp], exporters: [load_balancing] }
