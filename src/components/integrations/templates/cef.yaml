# The Common Event Format, with or without a syslog header.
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
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.body,
            "(?s)\\bCEF: ?%{INT:cef.version:int}\\|%{PART:cef.device_vendor}\\|%{PART:cef.device_product}\\|%{PART:cef.device_version}\\|%{PART:cef.event_class_id}\\|%{PART:cef.name}\\|%{PART:cef.severity}(?:\\|\\s*%{DATA:cef.rest})?\\s*$",
            true, ["PART=(?:[^|\\\\]|\\\\.)*"]), "upsert")
      - conditions: ['log.attributes["cef.version"] != nil']
        statements:
          - set(log.event_name, "cef")
          - replace_pattern(log.attributes["cef.device_vendor"], "\\\\([|\\\\])", "$$1")
          - replace_pattern(log.attributes["cef.device_product"], "\\\\([|\\\\])", "$$1")
          - replace_pattern(log.attributes["cef.device_version"], "\\\\([|\\\\])", "$$1")
          - replace_pattern(log.attributes["cef.event_class_id"], "\\\\([|\\\\])", "$$1")
          - replace_pattern(log.attributes["cef.name"], "\\\\([|\\\\])", "$$1")
      - conditions: ['log.attributes["cef.severity"] != nil']
        statements:
          - set(log.severity_text, log.attributes["cef.severity"])
          - set(log.severity_number, SEVERITY_NUMBER_INFO) where IsMatch(log.severity_text, "(?i)^([0-3]|low)$")
          - set(log.severity_number, SEVERITY_NUMBER_WARN) where IsMatch(log.severity_text, "(?i)^([4-6]|medium)$")
          - set(log.severity_number, SEVERITY_NUMBER_ERROR) where IsMatch(log.severity_text, "(?i)^([78]|high)$")
          - set(log.severity_number, SEVERITY_NUMBER_FATAL) where IsMatch(log.severity_text, "(?i)^(9|10|very.high)$")
      - conditions: ['log.attributes["cef.rest"] != nil']
        statements:
          # A value has no quotes and ends at the next key, so the pairs are rewritten as JSON. Meanwhile, \x01 stands
          # for a backslash that is text: a doubled one, or one that escapes nothing.
          - replace_pattern(log.attributes["cef.rest"], "[\\x00-\\x1f]", " ")
          - replace_pattern(log.attributes["cef.rest"], "\\\\(?:\\\\|([^=nr])|$)", "\x01$$1")
          - replace_pattern(log.attributes["cef.rest"], "\"", "\\\"")
          - replace_pattern(log.attributes["cef.rest"], "(?:^| +)([\\w.\\[\\]-]+)=", "\",\"$$1\":\"")
          - replace_pattern(log.attributes["cef.rest"], "\\\\=", "=")
          - replace_pattern(log.attributes["cef.rest"], "\\x01", "\\\\")
          - set(log.cache, ParseJSON(Concat(["{\"\":\"", log.attributes["cef.rest"], "\"}"], "")))
          - delete_key(log.cache, "")
          - delete_key(log.attributes, "cef.rest")
          - set(log.attributes["source.address"], log.cache["src"]) where log.cache["src"] != nil
          - set(log.attributes["source.port"], Int(log.cache["spt"])) where IsMatch(log.cache["spt"], "^\\d+$")
          - set(log.attributes["destination.address"], log.cache["dst"]) where log.cache["dst"] != nil
          - set(log.attributes["destination.port"], Int(log.cache["dpt"])) where IsMatch(log.cache["dpt"], "^\\d+$")
          - set(log.attributes["network.transport"], ToLowerCase(log.cache["proto"])) where log.cache["proto"] != nil
          - set(log.attributes["user.name"], log.cache["suser"]) where log.cache["suser"] != nil
          - set(log.time_unix_nano, Int(log.cache["rt"]) * 1000000) where IsMatch(log.cache["rt"], "^\\d{13}$")
          - >-
            set(log.time, Time(log.cache["rt"], "%b %d %Y %H:%M:%S", "${var:location}"))
            where IsMatch(log.cache["rt"], "^\\w{3} \\d\\d \\d{4} [\\d:]{8}(\\.\\d+)?$")
          - >-
            set(log.time, Time(log.cache["rt"], "%b %d %Y %H:%M:%S %Z"))
            where IsMatch(log.cache["rt"], "^\\w{3} \\d\\d \\d{4} [\\d:]{8}(\\.\\d+)? (UTC|GMT)$")
          - >-
            set(log.time, Time(log.cache["rt"], "%b %d %Y %H:%M:%S GMT%j"))
            where IsMatch(log.cache["rt"], "^\\w{3} \\d\\d \\d{4} [\\d:]{8}(\\.\\d+)? GMT[+-]\\d\\d:\\d\\d$")
          - replace_all_patterns(log.cache, "key", "^", "cef.extension.")
          - merge_maps(log.attributes, log.cache, "upsert")

pipelines:
  logs/udp: { receiver: syslog/udp, processors: [transform] }
  logs/tcp: { receiver: syslog/tcp, processors: [transform] }
