# Prometheus alert rules for Sluice, for the metric names that /metrics has by default.
groups:
  - name: sluice-records
    rules:
      # The classic counters have a name for each signal. These give them one.
      - record: sluice:accepted_items:rate5m
        expr: |
          sum without (transport) (
            label_replace(rate(otelcol_receiver_accepted_log_records[5m]), "data_type", "logs", "", "")
            or label_replace(rate(otelcol_receiver_accepted_spans[5m]), "data_type", "traces", "", "")
            or label_replace(rate(otelcol_receiver_accepted_metric_points[5m]), "data_type", "metrics", "", "")
          )
      - record: sluice:refused_items:rate5m
        expr: |
          sum without (transport) (
            label_replace(rate(otelcol_receiver_refused_log_records[5m]), "data_type", "logs", "", "")
            or label_replace(rate(otelcol_receiver_refused_spans[5m]), "data_type", "traces", "", "")
            or label_replace(rate(otelcol_receiver_refused_metric_points[5m]), "data_type", "metrics", "", "")
          )
      - record: sluice:send_failed_items:rate5m
        expr: |
          label_replace(rate(otelcol_exporter_send_failed_log_records[5m]), "data_type", "logs", "", "")
          or label_replace(rate(otelcol_exporter_send_failed_spans[5m]), "data_type", "traces", "", "")
          or label_replace(rate(otelcol_exporter_send_failed_metric_points[5m]), "data_type", "metrics", "", "")

  - name: sluice
    rules:
      - alert: SluiceDown
        expr: up == 0 and on (job, instance) last_over_time(sluice_ingress_in_flight_bytes[1h])
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The gateway does not answer its scrape.
      - alert: SluiceDataLost
        # The second and fourth terms catch a counter that first appears with the loss.
        expr: |
          increase(sluice_queue_lost_items[10m]) > 0
          or (sluice_queue_lost_items > 0 unless sluice_queue_lost_items offset 10m)
          or increase(sluice_ingress_lost_bytes[10m]) > 0
          or (sluice_ingress_lost_bytes > 0 unless sluice_ingress_lost_bytes offset 10m)
          or increase(sluice_ingress_dropped_datagrams[10m]) > 0
          or increase(sluice_dead_letters_dropped_items[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: Data was lost. The gateway's log says what and why.
      - alert: SluiceQueueFilling
        # A queue is full at either of its limits. Both gauges of size include parked data.
        expr: |
          otelcol_exporter_queue_size / otelcol_exporter_queue_capacity > 0.8
          or sluice_queue_bytes / sluice_queue_capacity_bytes > 0.8
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The {{ $labels.data_type }} queue of {{ $labels.exporter }} is over 80% full.
          advice: Mend the backend, or raise sending_queue::queue_size or max_bytes and reload.
      - alert: SluiceQueueDiskErrors
        expr: increase(sluice_queue_disk_errors[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: The queue of {{ $labels.exporter }} cannot be read or written.
      - alert: SluiceRefusingData
        expr: sluice:refused_items:rate5m > 0.01 * sluice:accepted_items:rate5m
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Receiver {{ $labels.receiver }} turns away over 1% of its {{ $labels.data_type }}.
      - alert: SluiceRefusingRequests
        expr: rate(sluice_ingress_refused_requests[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Receiver {{ $labels.receiver }} refuses requests before it reads them.
          advice: Look for wrong credentials, requests that are too large, or a low max_in_flight_mib.
      - alert: SluiceQueueOld
        expr: sluice_queue_oldest_age_seconds > 300
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Exporter {{ $labels.exporter }} has {{ $labels.data_type }} that have waited over five minutes.
      - alert: SluiceDataParked
        expr: sluice_parked_items > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A tenant or backend of {{ $labels.exporter }} is stuck or behind, and its {{ $labels.data_type }} are parked.
          advice: The health check's /status and "sluice queue ls" name it.
      - alert: SluiceDataDiscarded
        expr: increase(sluice_queue_discarded_items[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Exporter {{ $labels.exporter }} has dropped queued {{ $labels.data_type }} because of {{ $labels.reason }}.
      - alert: SluiceSendFailing
        expr: sluice:send_failed_items:rate5m > 0
        labels: { severity: warning }
        annotations:
          summary: Exporter {{ $labels.exporter }} has given up on some {{ $labels.data_type }}.
          advice: A queue on disk keeps them as dead letters; see "sluice queue stat".
      - alert: SluiceComponentUnhealthy
        expr: sluice_component_healthy == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.component }} is not OK. The health check's /status has its error.
      - alert: SluiceBackendEjected
        expr: sluice_loadbalancer_backend_ejected == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Backend {{ $labels.endpoint }} is ejected.
      - alert: SluiceThreadSaturated
        expr: rate(sluice_event_loop_busy_seconds[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Thread {{ $labels.thread }} is over 90% busy.
          advice: Add CPUs or replicas; for main, raise service::sharding::ingress_threads.
      - alert: SluiceSlowSync
        expr: histogram_quantile(0.99, rate(sluice_queue_sync_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The disk under {{ $labels.exporter }} syncs slowly, and senders wait for it.
      - alert: SluiceWorkerRestarted
        expr: increase(sluice_worker_restarts[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Worker {{ $labels.worker }} died or hung, and was restarted.
      - alert: SluiceReloadRefused
        expr: sluice_config_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The last reload was refused, so an older config runs. A restart may fail.
