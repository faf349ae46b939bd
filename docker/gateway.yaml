# The image's default config: OTLP and syslog in, queued on disk, balanced over the addresses of the name in BACKENDS.
extensions:
  file_storage:
    directory: queue
    create_directory: true
  health_check:
    endpoint: ${env:LISTEN_HOST}:13133

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: ${env:LISTEN_HOST}:4317
        keepalive:
          server_parameters:
            max_connection_age: 2m
            max_connection_age_grace: 30s
      http:
        endpoint: ${env:LISTEN_HOST}:4318
  syslog:
    tcp:
      listen_address: ${env:LISTEN_HOST}:5514
    udp:
      listen_address: ${env:LISTEN_HOST}:5514

exporters:
  load_balancing:
    resolver:
      dns:
        hostname: ${env:BACKENDS:-backend}
    protocol:
      otlp:
        tls:
          insecure: true
    retry_on_failure:
      initial_interval: 1s
    sending_queue:
      storage: file_storage
      max_bytes: 2GiB
      batch:
        min_size: 2048

service:
  extensions: [file_storage, health_check]
  # Longer than HAProxy takes to see that the gateway is not ready.
  shutdown_delay: 3s
  pipelines:
    logs: { receivers: [otlp, syslog], exporters: [load_balancing] }
    traces: { receivers: [otlp], exporters: [load_balancing] }
    metrics: { receivers: [otlp], exporters: [load_balancing] }
  telemetry:
    metrics:
      readers:
        - pull:
            exporter:
              prometheus:
                host: ${env:LISTEN_HOST}
                port: 8888
