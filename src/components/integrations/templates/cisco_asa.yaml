# Cisco ASA's syslog. Every message gets its ID and severity, and the common ones their fields.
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
            "%(?:ASA|FTD|PIX|FWSM)-(?:[a-z]+-)?%{LEVEL:cisco.asa.level:int}-%{ID:cisco.asa.message_id}:? *%{GREEDYDATA:message}",
            true, ["LEVEL=[0-7]", "ID=\\d{6,7}"]), "upsert")
      - conditions: ['log.attributes["cisco.asa.message_id"] != nil']
        statements:
          - set(log.event_name, "cisco.asa")
          - set(log.cache["numbers"], [21, 19, 18, 17, 13, 10, 9, 5])
          - set(log.cache["texts"], ["emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"])
          - set(log.severity_number, log.cache["numbers"][log.attributes["cisco.asa.level"]])
          - set(log.severity_text, log.cache["texts"][log.attributes["cisco.asa.level"]])
          - set(log.cache["id"], log.attributes["cisco.asa.message_id"])
          # A connection is built. For an outbound one, the ASA names the destination first.
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.attributes["message"],
            "^%{WORD:cisco.asa.action} (?:%{IN:cisco.asa.direction} %{WORD:network.transport}
            connection %{INT:cisco.asa.connection_id:int} for %{FROM}.*? to %{TO}|%{OUT:cisco.asa.direction}
            %{WORD:network.transport} connection %{INT:cisco.asa.connection_id:int} for %{TO}.*? to %{FROM})",
            true, ["IN=inbound", "OUT=outbound", "NAME=[^ :]+", "AT=[^ /]+",
            "FROM=%{NAME:cisco.asa.source_interface}:%{AT:source.address}/%{INT:source.port:int}",
            "TO=%{NAME:cisco.asa.destination_interface}:%{AT:destination.address}/%{INT:destination.port:int}"]), "upsert")
            where log.cache["id"] == "302013" or log.cache["id"] == "302015"
          # A connection or a translation ends, or a translation is built.
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.attributes["message"],
            "^%{WORD:cisco.asa.action} (?:dynamic |static )?%{WORD:network.transport}
            (?:connection %{INT:cisco.asa.connection_id:int} for|translation from)
            %{NAME:cisco.asa.source_interface}:%{AT:source.address}/%{INT:source.port:int}.*? to
            %{NAME:cisco.asa.destination_interface}:%{AT:destination.address}/%{INT:destination.port:int}(?:.*?
            duration %{NOTSPACE:cisco.asa.duration}(?: bytes %{INT:cisco.asa.bytes:int}(?: %{GREEDYDATA:cisco.asa.reason})?)?)?",
            true, ["NAME=[^ :]+", "AT=[^ /]+"]), "upsert")
            where IsMatch(log.cache["id"], "^(30201[46]|30501[12])$")
          # An access group denies a packet.
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.attributes["message"],
            "^%{WORD:cisco.asa.action} (?:protocol )?%{WORD:network.transport}
            src %{NAME:cisco.asa.source_interface}:%{AT:source.address}(?:/%{INT:source.port:int})?.*?
            dst %{NAME:cisco.asa.destination_interface}:%{AT:destination.address}(?:/%{INT:destination.port:int})?.*?
            by access.group \"?%{LIST:cisco.asa.access_list}",
            true, ["NAME=[^ :]+", "AT=[^ /(]+", "LIST=[^\" ]+"]), "upsert")
            where log.cache["id"] == "106023"
          # An access list with `log` is hit.
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.attributes["message"],
            "^access-list %{NOTSPACE:cisco.asa.access_list} %{NOTSPACE:cisco.asa.action} %{WORD:network.transport}
            %{AT:cisco.asa.source_interface}/%{AT:source.address}\\(%{INT:source.port:int}\\).*? ->
            %{AT:cisco.asa.destination_interface}/%{AT:destination.address}\\(%{INT:destination.port:int}\\).*?
            hit-cnt %{INT:cisco.asa.hit_count:int}",
            true, ["AT=[^ /(]+"]), "upsert")
            where log.cache["id"] == "106100"
          # A packet is denied for want of a connection or a rule.
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.attributes["message"],
            "^(?:Inbound %{WORD:network.transport} connection %{WORD:cisco.asa.action}|%{WORD:cisco.asa.action}
            (?:inbound )?%{WORD:network.transport}).*? from %{AT:source.address}/%{INT:source.port:int} to
            %{AT:destination.address}/%{INT:destination.port:int}(?:.*? on interface %{NOTSPACE:cisco.asa.source_interface})?",
            true, ["AT=[^ /]+"]), "upsert")
            where IsMatch(log.cache["id"], "^1060(01|06|07|15)$")
          # A user signs in, fails to, or runs a command. The user name could imitate an address field, so the last
          # address in the message is used.
          - >-
            merge_maps(log.attributes, ExtractGrokPatterns(log.attributes["message"],
            "^(?:AAA user \\w+ %{WORD:cisco.asa.action}(?: ?: reason = %{DATA:cisco.asa.reason} ?:)?.*?
            user = %{DATA:user.name}(?: ?: user IP = %{NOTSPACE:source.address})?\\s*$|Login %{WORD:cisco.asa.action}
            from %{AT:source.address}/%{INT:source.port:int} to .* for user \"%{DATA:user.name}\"|User '%{DATA:user.name}'
            %{WORD:cisco.asa.action} the '%{GREEDYDATA:cisco.asa.command}' command)",
            true, ["AT=[^ /]+"]), "upsert")
            where IsMatch(log.cache["id"], "^(1130(04|05|12|15)|60500[45]|111008)$")
          - >-
            set(log.attributes["network.transport"], ToLowerCase(log.attributes["network.transport"]))
            where log.attributes["network.transport"] != nil
          - >-
            set(log.attributes["cisco.asa.action"], ToLowerCase(log.attributes["cisco.asa.action"]))
            where log.attributes["cisco.asa.action"] != nil

pipelines:
  logs/udp: { receiver: syslog/udp, processors: [transform] }
  logs/tcp: { receiver: syslog/tcp, processors: [transform] }
