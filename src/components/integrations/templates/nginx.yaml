# nginx's access log in the `combined` format, with any fields after it, and its error log.
defaults:
  access_paths: [/var/log/nginx/access.log]
  error_paths: [/var/log/nginx/error.log]
  start_at: end
  storage:
  location: Local

receivers:
  file_log/access:
    include: ${var:access_paths}
    start_at: ${var:start_at}
    storage: ${var:storage}
  file_log/error:
    include: ${var:error_paths}
    start_at: ${var:start_at}
    storage: ${var:storage}
    multiline:
      line_start_pattern: '^\d{4}/\d\d/\d\d '

processors:
  transform/access:
    log_statements:
      - conditions: [IsString(log.body)]
        statements:
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.body,
            "^%{NOTSPACE:client.address} \\S+ (?:-|%{DATA:user.name}) \\[%{HTTPDATE:nginx.time}\\]
            \"(?:%{WORD:http.request.method} %{PATH:url.path}(?:\\?%{QUERY:url.query})?
            HTTP/%{NUMBER:network.protocol.version}|-|%{TEXT:nginx.request})\"
            %{INT:http.response.status_code:int} (?:-|%{INT:http.response.body.size:int})(?:
            \"(?:-|%{TEXT:http.request.header.referer})\" \"(?:-|%{TEXT:user_agent.original})\")?",
            true, ["TEXT=[^\"]*", "PATH=[^\"? ]+", "QUERY=[^\" ]*"]), "upsert")
      - conditions: ['log.attributes["nginx.time"] != nil']
        statements:
          - set(log.time, Time(log.attributes["nginx.time"], "%d/%b/%Y:%H:%M:%S %z"))
          - delete_key(log.attributes, "nginx.time")
          - set(log.event_name, "nginx.access")
          - set(log.severity_number, SEVERITY_NUMBER_INFO)
          - set(log.severity_number, SEVERITY_NUMBER_WARN) where log.attributes["http.response.status_code"] >= 400
          - set(log.severity_number, SEVERITY_NUMBER_ERROR) where log.attributes["http.response.status_code"] >= 500
  transform/error:
    log_statements:
      - conditions: [IsString(log.body)]
        statements:
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.body,
            "(?s)^%{STAMP:nginx.time} \\[%{LEVEL:nginx.level}\\] %{INT:process.pid:int}#%{INT:thread.id:int}:
            (?:\\*%{INT:nginx.connection:int} )?%{DATA:message}(?:, client: %{FIELD:client.address}(?:,
            server: %{FIELD:server.address})?(?:, request: \"%{TEXT:nginx.request}\")?(?:,
            upstream: \"%{TEXT:nginx.upstream}\")?.*)?$",
            true, ["STAMP=\\d{4}/\\d\\d/\\d\\d [\\d:]{8}", "LEVEL=debug|info|notice|warn|error|crit|alert|emerg",
            "FIELD=[^, ]*", "TEXT=[^\"]*"]), "upsert")
      - conditions: ['log.attributes["nginx.level"] != nil']
        statements:
          - set(log.time, Time(log.attributes["nginx.time"], "%Y/%m/%d %H:%M:%S", "${var:location}"))
          - set(log.event_name, "nginx.error")
          - set(log.severity_text, log.attributes["nginx.level"])
          - 'set(log.cache, {"debug": 5, "info": 9, "notice": 10, "warn": 13, "error": 17, "crit": 18, "alert": 19, "emerg": 21})'
          - set(log.severity_number, log.cache[log.severity_text])
          - delete_key(log.attributes, "nginx.time")
          - delete_key(log.attributes, "nginx.level")

pipelines:
  logs/access: { receiver: file_log/access, processors: [transform/access] }
  logs/error: { receiver: file_log/error, processors: [transform/error] }
