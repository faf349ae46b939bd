// CRC32C, with the CPU's own instruction where it has one.
#include "sluice.h"

#if defined(__x86_64__)
#include <nmmintrin.h>
#define HARDWARE __attribute__((target("sse4.2")))
#elif defined(__aarch64__) && !defined(__AARCH64EB__)
#define HARDWARE
#if defined(__linux__)
#include <sys/auxv.h>
#endif
#endif

namespace sluice {
namespace {

constexpr size_t kLane = 1024;

struct Tables {
  uint32_t byte[256];
  uint32_t skipLane[4][256];  // what kLane zero bytes do to each byte of a state

  Tables() {
    for (uint32_t i = 0; i < 256; i++) {
      uint32_t crc = i;
      for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0x82f63b78 : 0);
      byte[i] = crc;
    }
    for (int position = 0; position < 4; position++) {
      uint32_t* row = skipLane[position];
      row[0] = 0;
      for (uint32_t bit = 1; bit < 256; bit <<= 1) {
        uint32_t crc = bit << 8 * position;
        for (size_t i = 0; i < kLane; i++) crc = crc >> 8 ^ byte[crc & 0xff];
        for (uint32_t low = 0; low < bit; low++) row[bit | low] = crc ^ row[low];
      }
    }
  }
};
const Tables tables;

uint32_t software(uint32_t crc, const Byte* p, size_t size) {
  while (size--) crc = crc >> 8 ^ tables.byte[(crc ^ *p++) & 0xff];
  return crc;
}

#ifdef HARDWARE
HARDWARE inline uint32_t step(uint32_t crc, const Byte* p) {
  uint64_t word;
  memcpy(&word, p, 8);
#if defined(__x86_64__)
  return uint32_t(_mm_crc32_u64(crc, word));
#else
  asm(".arch_extension crc\ncrc32cx %w0, %w0, %x1" : "+r"(crc) : "r"(word));
  return crc;
#endif
}

bool hasHardware() {
#if defined(__x86_64__)
  __builtin_cpu_init();
  return __builtin_cpu_supports("sse4.2");
#elif defined(__linux__)
  return getauxval(AT_HWCAP) & HWCAP_CRC32;
#else
  return true;
#endif
}

uint32_t skipLane(uint32_t crc) {
  const auto& t = tables.skipLane;
  return t[0][crc & 0xff] ^ t[1][crc >> 8 & 0xff] ^ t[2][crc >> 16 & 0xff] ^ t[3][crc >> 24];
}

HARDWARE uint32_t hardware(uint32_t crc, const Byte* p, size_t size) {
  // The instruction takes three cycles, but a new one can start on every cycle. So three blocks cost as much as one.
  for (; size >= 3 * kLane; p += 3 * kLane, size -= 3 * kLane) {
    uint32_t second = 0, third = 0;
    for (size_t i = 0; i < kLane; i += 8) {
      crc = step(crc, p + i);
      second = step(second, p + kLane + i);
      third = step(third, p + 2 * kLane + i);
    }
    crc = skipLane(skipLane(crc) ^ second) ^ third;
  }
  for (; size >= 8; p += 8, size -= 8) crc = step(crc, p);
  return software(crc, p, size);
}

const auto update = hasHardware() ? hardware : software;
#else
const auto update = software;
#endif

}  // namespace

uint32_t crc32c(const Byte* data, size_t size, uint32_t seed) { return ~update(~seed, data, size); }

}  // namespace sluice
