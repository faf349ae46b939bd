# HAProxy's `option httplog` and `option tcplog` lines, over syslog.
defaults:
  location: UTC
  tls:

receivers:
  syslog/udp:
    location: ${var:location}
    udp:
      listen_address: ${var:listen_address}
  syslog/tcp:
    location: ${var:location}
    tcp:
      listen_address: ${var:listen_address}
      tls: ${var:tls}

processors:
  transform:
    log_statements:
      - conditions: [IsString(log.body)]
        statements:
          # The second branch of each choice is the TCP format.
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.body,
            "(?:^|[ >])%{NOTSPACE:client.address}:%{INT:client.port:int} \\[%{STAMP:haproxy.time}\\]
            %{NAME:haproxy.frontend}~? %{NAME:haproxy.backend}/%{NAME:haproxy.server}
            (?:%{INT:haproxy.request_ms:int}/%{INT:haproxy.queue_ms:int}/%{INT:haproxy.connect_ms:int}/%{INT:haproxy.response_ms:int}/\\+?%{INT:haproxy.total_ms:int}
            (?:-1|%{INT:http.response.status_code:int}) \\+?%{INT:haproxy.bytes_read:int} \\S+
            \\S+|%{INT:haproxy.queue_ms:int}/%{INT:haproxy.connect_ms:int}/\\+?%{INT:haproxy.total_ms:int}
            \\+?%{INT:haproxy.bytes_read:int}) %{NOTSPACE:haproxy.termination_state}
            %{INT:haproxy.connections.active:int}/%{INT:haproxy.connections.frontend:int}/%{INT:haproxy.connections.backend:int}/%{INT:haproxy.connections.server:int}/\\+?%{INT:haproxy.retries:int}
            %{INT:haproxy.server_queue:int}/%{INT:haproxy.backend_queue:int}(?:
            \\{%{CAPTURE:haproxy.captured_request_headers}\\})?(?: \\{%{CAPTURE:haproxy.captured_response_headers}\\})?(?:
            \"%{WORD:http.request.method} (?:https?://%{NAME:server.address})?%{PATH:url.path}(?:\\?%{QUERY:url.query})?(?:
            HTTP/%{NUMBER:network.protocol.version})?)?",
            true, ["STAMP=\\d\\d/\\w{3}/\\d{4}:[\\d:]{8}\\.\\d{3}", "NAME=[^ /~]+", "CAPTURE=[^}]*",
            "PATH=[^\"? ]+", "QUERY=[^\" ]*"]), "upsert")
      - conditions: ['log.attributes["haproxy.time"] != nil']
        statements:
          - set(log.time, Time(log.attributes["haproxy.time"], "%d/%b/%Y:%H:%M:%S.%L", "${var:location}"))
          - delete_key(log.attributes, "haproxy.time")
          - set(log.event_name, "haproxy.tcp")
          - set(log.event_name, "haproxy.http") where log.attributes["haproxy.request_ms"] != nil

pipelines:
  logs/udp: { receiver: syslog/udp, processors: [transform] }
  logs/tcp: { receiver: syslog/tcp, processors: [transform] }
