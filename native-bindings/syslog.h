#pragma once
#include "wire.h"

namespace sluice {

constexpr size_t kPriorityRowBytes = 256;
constexpr size_t kPriorityRows = 192;

struct SyslogConstants {
  // One row for each PRI value: a length byte, then the encoded record fields that follow from that PRI.
  const Byte* priorities;
  // The fields that end every record.
  const Byte* tail;
  uint32_t tailSize;
};

// Must match the layout in src/formats/syslog/bulk.ts. `writeSyslog` advances `at`, `outAt` and `items`.
struct SyslogRun {
  uint32_t at, end, outAt, outEnd, items, maxItems, maxBytes;
  // 0 turns off RFC 3164 parsing. The caller passes 0 when those messages' times are not in UTC.
  uint32_t nowSeconds;
};

// The input must be valid UTF-8, and `maxBytes` below 2^24.
void writeSyslog(const Byte* input, Byte* output, const SyslogConstants& constants, SyslogRun* run);

}  // namespace sluice
