# OTLP and syslog in, queued on the pod's volume, balanced over the ready endpoints of the Service in BACKENDS.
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
        # A Service balances connections, not requests. This moves senders to new pods.
        max_connection_age: 2m
  syslog:
    tcp:
      listen_address: ${env:LISTEN_HOST}:5514
    udp:
      listen_address: ${env:LISTEN_HOST}:5514

exporters:
  load_balancing:
    resolver:
      k8s:
        service: ${env:BACKENDS}
    protocol:
      otlp:
        tls:
          insecure: true
    retry_on_failure:
      initial_interval: 1s
    sending_queue:
      storage: file_storage
      # For each of three signals. That leaves the volume room for dead letters.
      max_bytes: 20GiB
      batch:
        min_size: 2048

service:
  extensions: [file_storage, health_check]
  # For every node and cloud balancer to learn that the pod is leaving.
  shutdown_delay: 15s
  shutdown_timeout: 30s
  sharding:
    # Without a CPU limit, the default would be all of the node's CPUs.
    workers: ${env:CPUS}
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
