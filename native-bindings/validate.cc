// Checks a whole export request against the rule table. It does not say what is wrong: src/otlp/repair.ts finds that.
#include "sluice.h"

namespace sluice {
namespace {

// These match src/otlp/rules.ts.
enum Rule : uint16_t { kSkip, kWrong, kString, kTraceId, kSpanId, kPacked64, kPackedVarint, kMessage, kItem };
constexpr int kMaxDepth = 100;

template <typename T>
inline T load(const Byte* p) {
  T value;
  memcpy(&value, p, sizeof value);
  return value;
}

// Overlapping loads cover every length without a byte loop.
inline bool isAscii(const Byte* p, size_t size) {
  uint64_t bits = 0;
  if (size >= 8) {
    for (size_t i = 0; i + 8 < size; i += 8) bits |= load<uint64_t>(p + i);
    bits |= load<uint64_t>(p + size - 8);
  } else if (size >= 4) {
    bits = load<uint32_t>(p) | load<uint32_t>(p + size - 4);
  } else if (size > 0) {
    bits = p[0] | p[size >> 1] | p[size - 1];
  }
  return (bits & 0x8080808080808080ull) == 0;
}

// Table 3-7 of the Unicode standard: no overlong forms, no surrogates, nothing above U+10FFFF.
bool isUtf8(const Byte* p, const Byte* end) {
  while (p < end) {
    if (end - p >= 8 && isAscii(p, 8)) {
      p += 8;
      continue;
    }
    Byte lead = *p++;
    if (lead < 0x80) continue;
    if (lead < 0xc2 || lead > 0xf4) return false;
    int rest = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    if (end - p < rest) return false;
    Byte low = lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
    Byte high = lead == 0xed ? 0x9f : lead == 0xf4 ? 0x8f : 0xbf;
    if (*p < low || *p > high) return false;
    for (int i = 1; i < rest; i++) {
      if ((p[i] & 0xc0) != 0x80) return false;
    }
    p += rest;
  }
  return true;
}

struct Validator {
  const uint16_t* rules;
  int64_t items = 0;

  bool message(uint32_t type, const Byte* p, const Byte* end, int depth) {
    if (depth > kMaxDepth) return false;
    const uint16_t* row = rules + type * 256;
    while (p < end) {
      Field field;
      if (!readField(p, end, &field)) return false;
      p = field.to;
      uint16_t rule = field.tag < 256 ? row[field.tag] : uint16_t(kSkip);
      size_t size = field.to - field.from;
      switch (rule & 0xff) {
        case kSkip: break;
        case kString:
          if (!isAscii(field.from, size) && !isUtf8(field.from, field.to)) return false;
          break;
        case kItem: items++; [[fallthrough]];
        case kMessage:
          if (!message(rule >> 8, field.from, field.to, depth + 1)) return false;
          break;
        case kTraceId:
          if (size != 0 && size != 16) return false;
          break;
        case kSpanId:
          if (size != 0 && size != 8) return false;
          break;
        case kPacked64:
          if (size % 8) return false;
          break;
        case kPackedVarint:
          for (const Byte* q = field.from; q != field.to;) {
            if (!(q = skipVarint(q, field.to))) return false;
          }
          break;
        default: return false;
      }
    }
    return true;
  }
};

}  // namespace

int64_t validate(const uint16_t* rules, uint32_t root, const Byte* data, size_t size) {
  Validator validator{rules};
  return validator.message(root, data, data + size, 1) ? validator.items : -1;
}

}  // namespace sluice
