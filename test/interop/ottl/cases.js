// What the Collector and Sluice must agree on. A case is `{ name, input }` and a `processor` or `connector`.
import { GROK_PATTERNS } from '../../../dist/src/languages/ottl/functions/grok-patterns.js';

const lines = (strings) => strings.raw[0].trim().split(/\s*\n\s*/);

/** Each is worked out for every edge value, which V stands for. */
const EXPRESSIONS = lines`
  V
  Int(V)
  Double(V)
  Bool(V)
  String(V)
  Hex(V)
  Len(V)
  Log(V) > 0.4
  IsEmpty(V)
  [IsBool(V), IsDouble(V), IsInt(V), IsString(V), IsMap(V), IsList(V)]
  IsValidLuhn(V)
  IsMatch(V, "^(?i)hello|\\d{3}|ff|\"a\"")
  IsInCIDR(V, ["10.0.0.0/8", "2001:db8::/32"])
  Coalesce([V, "fallback"])
  ParseInt(V, 0)
  ParseInt(V, 16)
  V + 1
  V - 0.5
  V * 3
  7 / V
  -V
  2 + 3 * (V - 1) / 2
  V[0]
  V["c"]["d"][1]["e"]
  [V, 1, "two", nil]
  {"inner": String(V), "list": [1.5, {"x": 0x01ff}]}
  Concat([V, "x", 1, 2.5, true], "-")
  Format("%v|%s|%d", ["a", "b", 3])
  Format("%05d|%-6s|%8.2f|%x|%X|%q|%t|%e|%g|%%|%+d|%3c", [42, "ab", 3.14159, 255, "hi", "q\"", true, 1234.5, 0.00001, 5, 233])
  Format("%.0f %.1f %v %v %g %d %s", [2.5, 0.25, 1234567.0, 100000.0, 1234567.0, "x"])
  Format("%[2]s %[1]s", ["a", "b"])
  Format("%s", ["a", 1])
  Split(V, ",")
  Split(V, "")
  Split(V, " ")[1]
  Substring(V, 0, 3)
  Substring(V, 1, 7, true)
  Trim(V)
  Trim(V, "h0o")
  [TrimPrefix(V, "he"), TrimSuffix(V, "lo"), TrimSuffix(V, "")]
  [HasPrefix(V, "he"), HasSuffix(V, "2"), HasPrefix(V, "")]
  ToLowerCase(V)
  ToUpperCase(V)
  ToSnakeCase(V)
  ToCamelCase(V)
  ConvertCase(V, "snake")
  ConvertCase(target = V, to_case = "upper")
  Index(V, "l")
  Index(V, "😀")
  Index(V, 2)
  ContainsValue(V, 1)
  ContainsValue(V, "a")
  Sort(V)
  Sort(V, "desc")
  Sort(Keys(V))
  Values(V)
  SliceToMap(V)
  SliceToMap(V, ["k"], ["n"])
  ToKeyValueString(V, sort_output = true)
  ToKeyValueString(V, pairDelimiter = ";", sortOutput = true)
  ToKeyValueString(V, ":", "|", true)
  [MD5(V), SHA1(V), SHA256(V), SHA512(V)]
  FNV(V)
  [Murmur3Hash(V), Murmur3Hash128(V)]
  [XXH3(V), XXH128(V)]
  [Base64Encode(V), Base64Encode(V, "base64-raw-url")]
  Decode(Base64Encode(V, "base64-url"), "base64-url")
  Decode(V, "base64") == "hello"
  Decode(V, "base64-raw") == "hello"
  Decode(V, "ISO-8859-1")
  Nanoseconds(Duration(V))
  [Hours(Duration(V)), Minutes(Duration(V)), Seconds(Duration(V)), Milliseconds(Duration(V)), Microseconds(Duration(V))]
  UnixNano(Time(V, "%Y-%m-%dT%H:%M:%S", "UTC"))
  UnixMilli(Time(V, "%Y-%m-%dT%H:%M:%S", "America/New_York"))
  FormatTime(Time(V, "%Y-%m-%d %H:%M:%S.%L %z"), "%a %b %d %Y %I:%M %p %z")
  [UnixSeconds(Unix(0, V)), UnixMilli(Unix(0, V)), UnixMicro(Unix(0, V))]
  UnixNano(TruncateTime(Unix(1700000000, V), Duration("7h")))
  ParseJSON(V)
  ParseJSON(V)["b"]["c"][1]
  ParseCSV(V, "x,y,z")
  ParseCSV(V, "x;y;z", header_delimiter = ";", mode = "lazyQuotes")
  ParseCSV(V, "w,x,y,z", mode = "ignoreQuotes")
  ParseKeyValue(V)
  ParseKeyValue(V, ":", "|")
  ExtractPatterns(V, "(?P<word>[a-z]+)(?: (?P<next>\\w+))?")
  ExtractGrokPatterns(V, "^%{NUMBER:n:double}$", true)
  ExtractGrokPatterns(V, "^%{IP:ip}$", true)
  URL(V)
  ParseSeverity(V, {"error": [{"range": "4xx"}, {"equals": ["F"]}], "info": [{"range": {"min": 0, "max": 1}}]})
  Len(UUID()) + Len(UUIDv7())
`;

/** Each is tested on every edge value. */
const CONDITIONS = lines`
  V == nil
  V != nil and V != ""
  V == 1
  V == 1.5 or V == true
  V > 0
  V <= 1.5
  V >= 9007199254740993
  V < "a"
  V > false
  V == 0x00ff10
  V == [3, 1, 2]
  V == {}
  V >= nil
  not (IsString(V) or IsInt(V)) and not V == nil
  true or false and V == 1
  Int(V) == 42
`;

/** Each is run on every edge value. */
const EDITS = lines`
  append(V, "x")
  append(V, values = [1, 2.5])
  clear(V)
  delete_index(V, 1)
  delete_index(V, 0, 2)
  delete_key(V, "a")
  flatten(V)
  flatten(V, "p", 1)
  flatten(V, resolve_conflicts = true)
  merge_maps(V, {"a": 5, "z": [1]}, "insert")
  merge_maps(V, {"a": 5, "z": [1]}, "update")
  merge_maps(log.attributes, V, "upsert")
  replace_match(V, "/user/*/list/?4", "/user/{id}")
  replace_match(V, "{hello,[!a-z]*World}", "seen", SHA256, "hash=%s")
  replace_pattern(V, "(\\w)(\\w*)", "$2$1")
  replace_pattern(V, "\\d*", "#")
  replace_pattern(V, "(?P<n>\\d+)", "$n", MD5, "<%s>")
  stringify_all(log.attributes)
  truncate_all(log.attributes, 5)
  truncate_all(log.attributes, 8, true, "…")
  set(V["new"]["deep"], 1)
  set(V[1], "second")
  set(log.body, V)
  set(log.severity_text, V)
  set(log.severity_number, V)
  set(log.time_unix_nano, V)
  set(log.flags, V)
  set(log.attributes, V)
  set(log.span_id, SpanID(V))
  set(log.span_id.string, V)
  set(log.attributes["hello"], 1); set(log.body, log.attributes[V])
`;

/** Statements that are parted by ; run together. */
const STATEMENTS = {
  logs: lines`
    set(log.attributes["all"], [log.severity_number, log.severity_text, log.time_unix_nano, log.observed_time_unix_nano, log.flags, log.dropped_attributes_count, log.event_name, log.trace_id.string, log.span_id.string, log.body.string])
    set(log.attributes["up"], [resource.attributes["service.name"], resource.schema_url, scope.name, scope.version, scope.attributes["team"], scope.schema_url, instrumentation_scope.name])
    set(log.attributes["clock"], [Year(log.time), Month(log.time), Day(log.time), Weekday(log.time), Hour(log.time), Minute(log.time), Second(log.time), Nanosecond(log.time)])
    set(log.attributes["lag"], Milliseconds(log.observed_time - log.time)); set(log.time, log.time + Duration("1h"))
    set(log.attributes["text"], [String(log.time), String(Duration("1s")), String(log.span_id), Concat([log.trace_id.string, log.attributes["absent"]], "/")])
    set(log.severity_number, SEVERITY_NUMBER_FATAL2) where log.severity_number >= SEVERITY_NUMBER_WARN
    set(log.trace_id, TraceID(0xffeeddccbbaa99887766554433221100)) where log.trace_id == TraceID(0x00000000000000000000000000000000)
    set(log.event_name, "renamed"); set(log.observed_time_unix_nano, 0); set(log.dropped_attributes_count, 7)
    set(log.body["level"], ToUpperCase(log.body["level"])); delete_key(log.body, "message"); set(log.body["list"][0], 9)
    set(log.cache["old"], log.attributes); set(log.attributes["added"], 1); set(log.body, log.cache["old"])
    set(log.body, log.cache["seen"]); set(log.cache["seen"], log.severity_text)
    set(log.attributes["copy"], log.attributes["nested"]) where IsMap(log.attributes["nested"]); set(log.attributes["copy"]["a"]["b"], 2)
    merge_maps(log.cache, {"k": {"n": 1}}, "upsert"); set(log.cache["k"]["n"], log.cache["k"]["n"] + 1); set(log.body, log.cache)
    set(log.attributes[log.severity_text], true); set(log.attributes[Concat(["a", "b"], ".")], 1)
    set(log.attributes["last"], log.attributes["tags"][Len(log.attributes["tags"]) - 1])
    keep_keys(log.attributes, ["http.method", "ok", "absent"])
    keep_matching_keys(log.attributes, "^http\\.")
    delete_matching_keys(log.attributes, "(?i)SECRET|tags")
    limit(log.attributes, 2, ["tags"])
    flatten(log.attributes)
    replace_all_matches(log.attributes, "/user/*/list/*", "/user/{id}/list/{id}")
    replace_all_patterns(log.attributes, "value", "password=\\S+", "password=***")
    replace_all_patterns(log.attributes, "key", "^http\\.(.*)", "web_$1")
    set(resource.attributes["last"], log.severity_text)
    set(resource.attributes["env"], "prod"); delete_key(resource.attributes, "replica"); set(resource.schema_url, "")
    set(scope.name, Concat([resource.attributes["service.name"], scope.name], "/")); set(scope.attributes["n"], 1)
    set(log.attributes["escapes"], "tab\t quote\" \u00e9 \x41 back\\slash"); set(log.attributes["numbers"], [-5, +5, 1.0e3, -.5, 9223372036854775807, 7 / 2, -7 / 2])
    set(log.body, ExtractGrokPatterns(log.body, "%{COMBINEDAPACHELOG}", true))
    set(log.body, ExtractGrokPatterns(log.body, "%{TIMESTAMP_ISO8601:t} %{LOGLEVEL:level} user %{EMAILADDRESS:user.email} from %{IPORHOST:ip} took %{NUMBER:s:float} s id %{UUID:id}", true))
    set(log.body, ExtractGrokPatterns(log.body, "%{SYSLOGBASE} %{WORD:what} %{QS:text} on %{MAC:mac} at %{PATH:path}", true))
    set(log.body, ExtractGrokPatterns(log.body, "%{SYSLOGLINE}", true))
    set(log.body, ExtractGrokPatterns(log.body, "%{SYSLOG5424LINE}", true))
    set(log.body, ExtractGrokPatterns(log.body, "for %{URI:uri}|%{URIPATHPARAM:path} HTTP", true))
    set(log.body, ExtractGrokPatterns(log.body, "%{HTTPDATE:date}\\] \"%{WORD} %{NOTSPACE}"))
    set(log.body, ExtractGrokPatterns(log.body, "%{PAIR:pair} (?P<rest>.{3})", true, ["PAIR=%{POSINT:a:int} %{POSINT:b:long}"]))
  `,
  traces: lines`
    set(span.attributes["all"], [span.name, span.kind, span.kind.string, span.kind.deprecated_string, span.status.code, span.status.message, span.trace_state, span.parent_span_id.string, span.start_time_unix_nano, Len(span.events), Len(span.links)])
    set(span.attributes["ms"], Milliseconds(span.end_time - span.start_time)) where span.end_time - span.start_time > Duration("100ms")
    set(span.status.code, STATUS_CODE_ERROR) where span.kind == SPAN_KIND_CLIENT; set(span.status.message, "") where span.status.code == STATUS_CODE_ERROR
    set(span.kind.string, "Consumer"); set(span.name, "root") where IsRootSpan()
    set(span.attributes["b"], span.trace_state["b"]); set(span.trace_state["c"], "3")
    replace_pattern(span.attributes["db.statement"], "'[^']*'", "?")
    set(span.parent_span_id, span.span_id); set(span.end_time, span.start_time); set(span.dropped_events_count, 1)
    set(spanevent.attributes["of"], [span.name, spanevent.time_unix_nano]); set(spanevent.name, "again") where spanevent.name == "retry"
    set(span.attributes["error.type"], spanevent.attributes["exception.type"]) where spanevent.name == "exception"
  `,
  metrics: lines`
    set(metric.description, Concat([metric.name, metric.unit, metric.type, metric.aggregation_temporality, metric.is_monotonic, Len(metric.data_points)], " "))
    set(metric.name, "renamed") where metric.type == METRIC_DATA_TYPE_HISTOGRAM; set(metric.metadata["k"], "v")
    set(metric.aggregation_temporality, AGGREGATION_TEMPORALITY_DELTA); set(metric.is_monotonic, false)
    set(datapoint.attributes["all"], [metric.name, datapoint.value_int, datapoint.value_double, datapoint.count, datapoint.sum, datapoint.scale, datapoint.zero_count, datapoint.flags, datapoint.positive.offset, datapoint.time_unix_nano])
    set(datapoint.attributes["bounds"], datapoint.explicit_bounds); set(datapoint.attributes["buckets"], Len(datapoint.bucket_counts))
    set(datapoint.value_double, Double(datapoint.value_int) / 2) where metric.name == "requests"
    set(datapoint.value_int, datapoint.value_int + 1) where metric.name == "requests"; set(datapoint.start_time, datapoint.time)
    set(datapoint.sum, 1.5); set(datapoint.count, 9); set(datapoint.positive.offset, -4); delete_key(datapoint.attributes, "cpu")
    set(exemplar.filtered_attributes["of"], [metric.name, datapoint.attributes["cpu"], exemplar.double_value, exemplar.trace_id.string])
    convert_sum_to_gauge() where metric.name != ""
    convert_gauge_to_sum("cumulative", false) where metric.name != ""
    extract_count_metric(true) where metric.name != ""
    extract_sum_metric(false, ".total") where metric.name != ""
    extract_avg_metric() where metric.name != ""
    convert_summary_count_val_to_sum("delta", true) where metric.name == "pauses"
    convert_summary_sum_val_to_sum("cumulative", false) where metric.name == "pauses"
    convert_summary_quantile_val_to_gauge("q") where metric.name != ""
    copy_metric(name = "load.copy", unit = "s") where metric.name == "load"; set(metric.description, "seen")
    scale_metric(0.5, "2ms") where metric.name != ""
    extract_percentile_metric(50.0) where metric.name != ""
    extract_percentile_metric(10.0, ".low") where metric.name != ""; extract_percentile_metric(99.9) where metric.name == "latency"
    convert_exponential_histogram_to_histogram("upper", [0.0, 2.5, 4.0]) where metric.name != ""
    convert_exponential_histogram_to_histogram("midpoint", [2.5, 3.5, 100.0]) where metric.name != ""
    convert_exponential_histogram_to_histogram("uniform", [0.1, 2.1, 3.0, 3.6, 5.0]) where metric.name != ""
    merge_histogram_buckets(2.0) where datapoint.count > 0
    merge_histogram_buckets(2, method = "limit_buckets") where datapoint.count > 0
    aggregate_on_attributes("sum", []) where metric.name != ""
    aggregate_on_attributes("mean", ["state"]) where metric.type != METRIC_DATA_TYPE_SUMMARY
    aggregate_on_attributes("median", []) where metric.name == "load" or metric.name == "requests"
    aggregate_on_attributes("max", ["cpu"]) where metric.name == "load"
    aggregate_on_attributes("count", []) where metric.name == "requests"
    aggregate_on_attribute_value("min", "cpu", ["0", "1"], "low") where metric.name == "requests"
  `,
};

const TRANSFORMS = [
  [
    'logs',
    {
      log_statements: [
        {
          context: 'log',
          conditions: ['severity_number > 9', 'IsMap(body)'],
          statements: ['set(attributes["a"], resource.attributes["replica"])', 'set(body, instrumentation_scope.name)'],
        },
      ],
    },
  ],
  [
    'logs',
    {
      log_statements: [
        { context: 'resource', statements: ['keep_keys(attributes, ["replica"])'] },
        { context: 'scope', statements: ['set(version, name)'] },
      ],
    },
  ],
  [
    'logs',
    { log_statements: [{ statements: ['set(log.cache["a"], 1)'] }, { statements: ['set(log.body, log.cache["a"])'] }] },
  ],
  [
    'logs',
    {
      log_statements: [
        { shared_cache: true, statements: ['set(log.cache[log.severity_text], 1)'] },
        { shared_cache: true, statements: ['set(log.body, log.cache)'] },
      ],
    },
  ],
  [
    'logs',
    {
      error_mode: 'propagate',
      log_statements: [
        {
          error_mode: 'ignore',
          conditions: ['Int(log.attributes["http.method"]) > 0', 'scope.name == "web"'],
          statements: ['set(log.body, ParseJSON(log.body))', 'set(log.flags, 3)'],
        },
      ],
    },
  ],
  [
    'logs',
    {
      flatten: { log: true },
      log_statements: [
        'set(resource.attributes["loud"], true) where log.severity_number > 9',
        'set(scope.name, "one")',
        'set(resource.schema_url, "")',
      ],
    },
  ],
  [
    'traces',
    {
      trace_statements: [
        { context: 'spanevent', statements: ['set(attributes["span"], span.name)', 'set(name, "x")'] },
      ],
    },
  ],
  [
    'metrics',
    {
      metric_statements: [
        { context: 'datapoint', statements: ['set(attributes["unit"], metric.unit) where value_double > 1.0'] },
      ],
    },
  ],
];

const strict = (keys) => ({ match_type: 'strict', ...keys });
const regexp = (keys) => ({ match_type: 'regexp', ...keys });

const FILTERS = [
  ['logs', { log_conditions: ['log.severity_number < SEVERITY_NUMBER_WARN'] }],
  [
    'logs',
    {
      log_conditions: [
        'scope.name == "db"',
        'resource.attributes["service.name"] == "mail"',
        'IsMatch(log.body, "frank")',
      ],
    },
  ],
  [
    'logs',
    {
      log_conditions: [
        { context: 'log', conditions: ['Int(attributes["http.method"]) > 0', 'attributes["http.status"] > 499'] },
      ],
    },
  ],
  ['logs', { logs: { log_record: ['attributes["ok"] == true', 'body["level"] == "error"'] } }],
  ['logs', { logs: { resource: ['attributes["service.name"] == "shop"'] } }],
  ['logs', { logs: { include: { severity_number: { min: 'WARN', match_undefined: true } } } }],
  [
    'logs',
    {
      logs: {
        include: regexp({ bodies: ['sshd', 'in a map', '^<34>'] }),
        exclude: strict({ severity_texts: ['ERROR'] }),
      },
    },
  ],
  [
    'logs',
    {
      logs: {
        exclude: strict({
          record_attributes: [{ key: 'http.status', value: 200 }],
          resource_attributes: [{ key: 'replica' }],
        }),
      },
    },
  ],
  ['logs', { logs: { include: strict({ severity_texts: ['ERROR'] }), exclude: strict({ bodies: [] }) } }],
  ['metrics', { metrics: { include: strict({ metric_names: [] }), exclude: strict({ metric_names: ['load'] }) } }],
  ['logs', { logs: { include: regexp({ record_attributes: [{ key: 'http.status', value: '^5' }] }) } }],
  [
    'traces',
    {
      trace_conditions: ['span.end_time - span.start_time < Duration("1s") and span.status.code != STATUS_CODE_ERROR'],
    },
  ],
  ['traces', { trace_conditions: ['spanevent.name == "retry"'] }],
  ['traces', { traces: { span: ['IsRootSpan()'], spanevent: ['attributes["attempt"] == 2'] } }],
  ['traces', { spans: { include: strict({ services: ['shop'] }), exclude: regexp({ span_names: ['health'] }) } }],
  [
    'traces',
    {
      spans: {
        include: strict({
          span_kinds: ['SPAN_KIND_CLIENT', 'SPAN_KIND_PRODUCER'],
          libraries: [{ name: 'db', version: '1.2' }],
        }),
      },
    },
  ],
  ['metrics', { metric_conditions: ['metric.type == METRIC_DATA_TYPE_SUMMARY', 'datapoint.attributes["cpu"] == "1"'] }],
  [
    'metrics',
    {
      metrics: {
        metric: ['HasAttrKeyOnDatapoint("state")', 'HasAttrOnDatapoint("gc", "major")'],
        datapoint: ['count == 6'],
      },
    },
  ],
  ['metrics', { metrics: { include: regexp({ metric_names: ['^l'] }), exclude: strict({ metric_names: ['load'] }) } }],
  [
    'metrics',
    {
      metrics: {
        exclude: strict({ metric_names: ['load'], resource_attributes: [{ key: 'service.name', value: 'mail' }] }),
      },
    },
  ],
];

const COUNTS = [
  ['logs', {}],
  ['traces', {}],
  ['metrics', {}],
  [
    'logs',
    {
      logs: {
        loud: { description: 'Loud logs.', conditions: ['severity_number >= SEVERITY_NUMBER_WARN'] },
        teams: { attributes: [{ key: 'team' }, { key: 'http.status', default_value: 0 }] },
      },
    },
  ],
  [
    'traces',
    {
      spans: { routes: { attributes: [{ key: 'http.route' }] } },
      spanevents: { retries: { conditions: ['spanevent.name == "retry"'] } },
    },
  ],
  ['metrics', { datapoints: { cpus: { attributes: [{ key: 'cpu', default_value: 'none' }] } } }],
];

const SIGNALS = { traces: 'traces', conventions: 'traces', metrics: 'metrics', spreads: 'metrics' };
export const signalOf = (input) => SIGNALS[input] ?? 'logs';
const KEYS = { logs: 'log_statements', traces: 'trace_statements', metrics: 'metric_statements' };

/** The Collector lacks MONTHNUM2. */
const GROKS = Object.keys(GROK_PATTERNS)
  .filter((name) => name !== 'MONTHNUM2')
  .map((name) => `merge_maps(log.attributes, ExtractGrokPatterns(log.body, "%{${name}:${name}}", true), "insert")`);

const statements = (input, text) => ({
  name: text,
  input,
  processor: [
    'transform',
    { error_mode: 'silent', [KEYS[signalOf(input)]]: text.replace(/\bV\b/g, 'log.attributes["v"]').split('; ') },
  ],
});
const configs = (kind, type, list) =>
  list.map(([input, config]) => ({ name: `${type} ${JSON.stringify(config)}`, input, [kind]: [type, config] }));
const isCondition = (text) => / (==|>) /.test(text);

export const CASES = [
  ...EXPRESSIONS.map((text) =>
    statements(
      'edges',
      isCondition(text) ? `set(log.body, true) where ${text}` : `set(log.attributes["out"], ${text})`,
    ),
  ),
  ...CONDITIONS.map((text) => statements('edges', `set(log.body, true) where ${text}`)),
  ...EDITS.map((text) => statements('edges', text)),
  ...Object.entries(STATEMENTS).flatMap(([input, texts]) => texts.map((text) => statements(input, text))),
  { ...statements('fragments', GROKS.join('; ')), name: 'every standard grok pattern' },
  statements('conventions', 'set_semconv_span_name("1.37.0", "was") where span.name != ""'),
  ...[5, 30, 45, 60, 95].map((rank) =>
    statements('spreads', `extract_percentile_metric(${rank}.0) where metric.name != ""`),
  ),
  ...['upper', 'midpoint', 'uniform'].map((how) =>
    statements(
      'spreads',
      `convert_exponential_histogram_to_histogram("${how}", [0.0, 0.11, 1.5, 3.0, 4.0]) where metric.name != ""`,
    ),
  ),
  ...configs('processor', 'transform', TRANSFORMS),
  ...configs('processor', 'filter', FILTERS),
  ...configs('connector', 'count', COUNTS),
];
