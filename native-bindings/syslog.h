#pragma once
#include "wire.h"

namespace sluice {

constexpr size_t kPriorityRowBytes = 256;
constexpr size_t kPriorityRows = 192;

struct SyslogConstants {
  // A row for each PRI: a length, then the fields of a record that come from it.
  const Byte* priorities;
  // The fields that end every record.
  const Byte* tail;
  uint32_t tailSize;
};

// The same numbers as in src/formats/syslog/bulk.ts. `at`, `outAt` and `items` move on.
struct SyslogRun {
  uint32_t at, end, outAt, outEnd, items, maxItems, maxBytes;
  // 0 leaves RFC 3164 alone, as its times are then not in UTC.
  uint32_t nowSeconds;
};

// The input must be valid UTF-8, and `maxBytes` below 2^24.
void writeSyslog(const Byte* input, Byte* output, const SyslogConstants& constants, SyslogRun* run);

}  // namespace sluice
