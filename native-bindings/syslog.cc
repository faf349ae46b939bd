// Frames, parses and writes syslog messages that follow RFC 5424 or RFC 3164 exactly, as nearly all on a busy stream
// do. It stops before any other message, which src/formats/syslog then handles. Both must write the same bytes.
#include "syslog.h"

#include <cstring>
#include <initializer_list>

namespace sluice {
namespace {

constexpr int kMaxEntries = 32;
constexpr uint32_t kMaxPriority = 191;
constexpr int64_t kDaySeconds = 86400;
// An upper bound on the bytes of a record's keys, lengths and constants.
constexpr size_t kMostFixedBytes = 512 + kMaxEntries * 32;

struct Text {
  const Byte* from = nullptr;
  const Byte* to = nullptr;
  uint32_t size() const { return uint32_t(to - from); }
  bool operator==(const Text& other) const { return size() == other.size() && !memcmp(from, other.from, size()); }
};

// A structured data ID, or one of its parameters. `size` is the encoded size of the ID's parameters, or of the
// parameter's key and value.
struct Entry {
  Text name, value;
  uint32_t size;
  bool isId() const { return !value.from; }
};

struct Parts {
  uint32_t priority;
  bool hasVersion;
  uint64_t nanoseconds;
  Text host, app, proc, msgId, message;
  int entryCount;
};

bool isDigit(Byte byte) { return Byte(byte - '0') < 10; }
bool isLower(Byte byte) { return Byte(byte - 'a') < 26; }
bool isNameByte(Byte byte) { return isLower(byte | 0x20) || isDigit(byte) || byte == '-' || byte == '.' || byte == '_'; }
bool isSpace(Byte byte) { return byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t' || byte == 0; }

// Reads two digits. If either is not a digit, returns a number too large for any part of a time.
int pairAt(const Byte* p) { return isDigit(p[0]) && isDigit(p[1]) ? (p[0] - '0') * 10 + p[1] - '0' : 10000; }

// Returns the days since 1970, or -1 for a date that does not exist or that OTLP cannot hold.
int64_t daysOf(int year, int month, int day) {
  static const int before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
  if (year < 1971 || year > 2261 || month < 1 || month > 12 || day < 1) return -1;
  int leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0), last = year - 1;
  if (day > before[month] - before[month - 1] + (month == 2 ? leap : 0)) return -1;
  return (year - 1970) * 365 + last / 4 - last / 100 + last / 400 - 477 + before[month - 1] + (month > 2 ? leap : 0) + day - 1;
}

// Reads hh:mm:ss as seconds since midnight. Returns -1 if it is not valid.
int clockAt(const Byte* p) {
  int hour = pairAt(p), minute = pairAt(p + 3), second = pairAt(p + 6);
  return p[2] == ':' && p[5] == ':' && hour < 24 && minute < 60 && second < 60 ? hour * 3600 + minute * 60 + second : -1;
}

uint32_t fieldSize(uint32_t length) { return length + 2 + (length >= 1 << 7) + (length >= 1 << 14) + (length >= 1 << 21); }

class Parser {
 public:
  Parts parts;
  Entry entries[kMaxEntries];

  bool parse(Text line, uint32_t nowSeconds) {
    p_ = line.from;
    end_ = line.to;
    parts = {};
    if (!take('<')) return false;
    const Byte* digits = p_;
    for (; p_ < end_ && p_ - digits < 3 && isDigit(*p_); p_++) parts.priority = parts.priority * 10 + *p_ - '0';
    if (p_ == digits || parts.priority > kMaxPriority || !take('>')) return false;
    if (!(take('1') ? take(' ') && rfc5424() : nowSeconds > 0 && rfc3164(nowSeconds))) return false;
    if (p_ < end_ && !take(' ')) return false;
    if (end_ - p_ >= 3 && !memcmp(p_, "\xef\xbb\xbf", 3)) p_ += 3;
    parts.message = {p_, end_};
    return true;
  }

 private:
  bool take(Byte byte) { return p_ < end_ && *p_ == byte && ++p_; }

  bool rfc5424() {
    parts.hasVersion = true;
    return isoTime() && take(' ') && field(&parts.host) && field(&parts.app) && field(&parts.proc) && field(&parts.msgId) && (take('-') || structuredData());
  }

  bool isoTime() {
    if (end_ - p_ < 20 || p_[4] != '-' || p_[7] != '-' || p_[10] != 'T' || pairAt(p_ + 2) > 99) return false;
    int64_t days = daysOf(pairAt(p_) * 100 + pairAt(p_ + 2), pairAt(p_ + 5), pairAt(p_ + 8));
    int clock = clockAt(p_ + 11), offset = 0;
    if (days < 0 || clock < 0) return false;
    p_ += 19;
    uint32_t nanos = 0, unit = 1000000000;
    if (take('.')) {
      for (; p_ < end_ && unit > 1 && isDigit(*p_); p_++) nanos += (*p_ - '0') * (unit /= 10);
      if (unit == 1000000000) return false;
    }
    if (!take('Z')) {
      if (end_ - p_ < 6 || (*p_ != '+' && *p_ != '-') || p_[3] != ':' || pairAt(p_ + 1) > 23 || pairAt(p_ + 4) > 59) return false;
      offset = (*p_ == '+' ? 60 : -60) * (pairAt(p_ + 1) * 60 + pairAt(p_ + 4));
      p_ += 6;
    }
    parts.nanoseconds = uint64_t(days * kDaySeconds + clock - offset) * 1000000000 + nanos;
    return true;
  }

  bool field(Text* text) {
    auto space = static_cast<const Byte*>(memchr(p_, ' ', end_ - p_));
    if (!space || space == p_) return false;
    if (space - p_ > 1 || *p_ != '-') *text = {p_, space};
    p_ = space + 1;
    return true;
  }

  bool structuredData() {
    while (take('[')) {
      int id = parts.entryCount;
      if (!entry(0, true)) return false;
      while (take(' ')) {
        if (!entry(id + 1, false) || !take('=') || !take('"')) return false;
        Entry& parameter = entries[parts.entryCount - 1];
        const Byte* from = p_;
        while (p_ < end_ && *p_ != '"' && *p_ != '\\') p_++;
        parameter.value = {from, p_};
        if (!take('"')) return false;
        parameter.size = fieldSize(parameter.name.size()) + fieldSize(fieldSize(parameter.value.size()));
        entries[id].size += fieldSize(parameter.size);
      }
      if (!take(']')) return false;
    }
    return parts.entryCount > 0;
  }

  // Reads an ID or a parameter's name. Fails if an entry of the same kind, from index `first` on, has that name.
  bool entry(int first, bool isId) {
    Text name{p_, p_};
    while (p_ < end_ && *p_ > ' ' && *p_ != '=' && *p_ != ']' && *p_ != '"') p_++;
    name.to = p_;
    if (name.size() == 0 || parts.entryCount == kMaxEntries) return false;
    for (int i = first; i < parts.entryCount; i++) {
      if (entries[i].isId() == isId && entries[i].name == name) return false;
    }
    entries[parts.entryCount++] = {name, {}, 0};
    return true;
  }

  bool rfc3164(uint32_t nowSeconds) {
    if (end_ - p_ < 17 || p_[3] != ' ' || p_[6] != ' ' || p_[15] != ' ' || !bsdTime(nowSeconds)) return false;
    p_ += 16;
    // A word in capitals could be a time zone, and a short number a year. Leave both to the TypeScript parser.
    const Byte* from = p_;
    while (p_ < end_ && isNameByte(*p_)) p_++;
    parts.host = {from, p_};
    if (!isLower(*from) && !(isDigit(*from) && parts.host.size() > 4)) return false;
    if (!take(' ')) return false;
    for (from = p_; p_ < end_ && (isNameByte(*p_) || *p_ == '/');) p_++;
    parts.app = {from, p_};
    if (take('[')) {
      for (from = p_; p_ < end_ && isDigit(*p_);) p_++;
      parts.proc = {from, p_};
      if (!take(']')) return false;
    }
    return parts.app.size() > 0 && take(':');
  }

  // This format has no year. Accept only a time within 150 days of now, so that the year is certain.
  bool bsdTime(uint32_t nowSeconds) {
    int month = 0;
    while (month < 12 && memcmp(&"JanFebMarAprMayJunJulAugSepOctNovDec"[month * 3], p_, 3)) month++;
    int day = p_[4] == ' ' && isDigit(p_[5]) ? p_[5] - '0' : pairAt(p_ + 4), clock = clockAt(p_ + 7);
    int thisYear = 1970 + nowSeconds / 31556952;
    for (int step : {0, -1, 1}) {
      int64_t days = daysOf(thisYear + step, month + 1, day), seconds = days * kDaySeconds + clock;
      if (days < 0 || clock < 0 || seconds < nowSeconds - 150 * kDaySeconds || seconds > nowSeconds + 150 * kDaySeconds) continue;
      parts.nanoseconds = uint64_t(seconds) * 1000000000;
      return true;
    }
    return false;
  }

  const Byte* p_;
  const Byte* end_;
};

class RecordWriter {
 public:
  RecordWriter(Byte* out, const SyslogConstants& constants) : out_(out), constants_(constants) {}
  Byte* at() const { return out_; }

  void write(Text line, const Parts& parts, const Entry* entries) {
    const Byte* priority = constants_.priorities + parts.priority * kPriorityRowBytes;
    static const char version[] = "\x32\x0d\x0a\x07version\x12\x02\x18\x01";
    uint32_t elements = 0;
    for (int i = 0; i < parts.entryCount; i++) elements += entries[i].isId() ? fieldSize(elementSize(entries[i])) : 0;
    uint32_t dataSize = fieldSize(sizeof "structured_data" - 1) + fieldSize(fieldSize(elements));
    head(0x12, fieldSize(fieldSize(line.size())) + 9 + priority[0] + (parts.hasVersion ? sizeof version - 1 : 0) +
                   attributeSize("hostname", parts.host) + attributeSize("appname", parts.app) +
                   attributeSize("proc_id", parts.proc) + attributeSize("msg_id", parts.msgId) +
                   attributeSize("message", parts.message) + (elements ? fieldSize(dataSize) : 0) + constants_.tailSize);
    string(0x2a, line);
    *out_++ = 0x09;
    for (int shift = 0; shift < 64; shift += 8) *out_++ = Byte(parts.nanoseconds >> shift);
    raw(priority + 1, priority[0]);
    if (parts.hasVersion) raw(version, sizeof version - 1);
    attribute("hostname", parts.host);
    attribute("appname", parts.app);
    attribute("proc_id", parts.proc);
    attribute("msg_id", parts.msgId);
    attribute("message", parts.message);
    if (elements) {
      head(0x32, dataSize);
      key("structured_data");
      map(elements);
      for (int i = 0; i < parts.entryCount; i++) entry(entries[i]);
    }
    raw(constants_.tail, constants_.tailSize);
  }

 private:
  static uint32_t elementSize(const Entry& id) { return fieldSize(id.name.size()) + fieldSize(fieldSize(id.size)); }

  template <size_t N>
  static uint32_t attributeSize(const char (&)[N], Text value) {
    return value.size() ? fieldSize(N + 1 + fieldSize(fieldSize(value.size()))) : 0;
  }

  template <size_t N>
  void attribute(const char (&name)[N], Text value) {
    if (value.size() == 0) return;
    head(0x32, N + 1 + fieldSize(fieldSize(value.size())));
    key(name);
    string(0x12, value);
  }

  template <size_t N>
  void key(const char (&name)[N]) {
    head(0x0a, N - 1);
    raw(name, N - 1);
  }

  void entry(const Entry& entry) {
    head(0x0a, entry.isId() ? elementSize(entry) : entry.size);
    head(0x0a, entry.name.size());
    raw(entry.name.from, entry.name.size());
    if (entry.isId()) map(entry.size);
    else string(0x12, entry.value);
  }

  void map(uint32_t size) {
    head(0x12, fieldSize(size));
    head(0x32, size);
  }

  // Writes a string as an AnyValue in the field `tag`.
  void string(Byte tag, Text text) {
    head(tag, fieldSize(text.size()));
    head(0x0a, text.size());
    raw(text.from, text.size());
  }

  void head(Byte tag, uint32_t length) {
    *out_++ = tag;
    for (; length >= 0x80; length >>= 7) *out_++ = Byte(length | 0x80);
    *out_++ = Byte(length);
  }

  void raw(const void* bytes, size_t size) {
    memcpy(out_, bytes, size);
    out_ += size;
  }

  Byte* out_;
  const SyslogConstants& constants_;
};

// Finds the frame at `p`, and returns where the next one starts. Returns null if the frame is unfinished, is over the
// limit, or may end at a NUL.
const Byte* frameAt(const Byte* p, const Byte* end, uint32_t maxBytes, Text* frame) {
  if (*p == '<') {
    auto lf = static_cast<const Byte*>(memchr(p, '\n', size_t(end - p) < maxBytes ? end - p : maxBytes));
    if (!lf || memchr(p, 0, lf - p)) return nullptr;
    *frame = {p, lf};
    return lf + 1;
  }
  const Byte* digits = p;
  uint32_t count = 0;
  for (; p < end && p - digits < 7 && isDigit(*p); p++) count = count * 10 + *p - '0';
  if (*digits == '0' || count == 0 || count > maxBytes || end - p <= count || *p != ' ') return nullptr;
  *frame = {p + 1, p + 1 + count};
  // If the sender counted characters instead of bytes, the frame can end inside a character.
  return frame->to < end && (*frame->to & 0xc0) == 0x80 ? nullptr : frame->to;
}

}  // namespace

void writeSyslog(const Byte* input, Byte* output, const SyslogConstants& constants, SyslogRun* run) {
  Parser parser;
  RecordWriter writer(output + run->outAt, constants);
  const Byte *p = input + run->at, *end = input + run->end;
  for (Text line; p < end && run->items < run->maxItems;) {
    const Byte* next = frameAt(p, end, run->maxBytes, &line);
    if (!next) break;
    while (line.to > line.from && isSpace(line.to[-1])) line.to--;
    size_t room = output + run->outEnd - writer.at();
    if (2 * size_t(line.size()) + kMostFixedBytes + constants.tailSize > room || !parser.parse(line, run->nowSeconds)) break;
    writer.write(line, parser.parts, parser.entries);
    run->items++;
    p = next;
  }
  run->at = uint32_t(p - input);
  run->outAt = uint32_t(writer.at() - output);
}

}  // namespace sluice
