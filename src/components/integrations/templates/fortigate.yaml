# FortiGate's default syslog format: key=value pairs with spaces between them.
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
      - conditions: ['IsString(log.body) and IsMatch(log.body, "\\blogid=")']
        statements:
          - set(log.cache, ParseKeyValue(ExtractPatterns(log.body, "(?:^|[ >])(?P<pairs>[a-z_]+=.*)")["pairs"]))
          - replace_all_patterns(log.cache, "value", "\\\\([\"\\\\])", "$$1") where IsMatch(log.body, "\\\\")
          - set(log.event_name, Concat(["fortigate", log.cache["type"]], ".")) where log.cache["type"] != nil
          - >-
            set(log.time, Time(Concat([log.cache["date"], log.cache["time"]], " "), "%Y-%m-%d %H:%M:%S", "${var:location}"))
            where log.cache["eventtime"] == nil and log.cache["tz"] == nil and log.cache["date"] != nil
          - >-
            set(log.time, Time(Concat([log.cache["date"], log.cache["time"], log.cache["tz"]], " "), "%Y-%m-%d %H:%M:%S %z"))
            where log.cache["eventtime"] == nil and log.cache["tz"] != nil
          # The event's time is in seconds or in nanoseconds, depending on the version of FortiOS.
          - >-
            set(log.time_unix_nano, Int(Substring(Concat([log.cache["eventtime"], "000000000"], ""), 0, 19)))
            where log.cache["eventtime"] != nil
          - set(log.attributes["source.address"], log.cache["srcip"]) where log.cache["srcip"] != nil
          - set(log.attributes["source.port"], Int(log.cache["srcport"])) where log.cache["srcport"] != nil
          - set(log.attributes["destination.address"], log.cache["dstip"]) where log.cache["dstip"] != nil
          - set(log.attributes["destination.port"], Int(log.cache["dstport"])) where log.cache["dstport"] != nil
          - set(log.attributes["network.transport"], "tcp") where log.cache["proto"] == "6"
          - set(log.attributes["network.transport"], "udp") where log.cache["proto"] == "17"
          - set(log.attributes["user.name"], log.cache["user"]) where log.cache["user"] != nil
          - set(log.attributes["hostname"], log.cache["devname"]) where log.cache["devname"] != nil
          - set(log.severity_text, log.cache["level"]) where log.cache["level"] != nil
          - replace_all_patterns(log.cache, "key", "^", "fortigate.")
          - merge_maps(log.attributes, log.cache, "upsert")
          - >-
            set(log.cache, {"debug": 5, "information": 9, "notice": 10, "warning": 13, "error": 17, "critical": 18,
            "alert": 19, "emergency": 21})
          - set(log.severity_number, log.cache[log.severity_text]) where log.cache[log.severity_text] != nil

pipelines:
  logs/udp: { receiver: syslog/udp, processors: [transform] }
  logs/tcp: { receiver: syslog/tcp, processors: [transform] }
