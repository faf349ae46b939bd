// Turns a gzip stream (RFC 1952) into a deflate fragment (RFC 1951) while inflating it, with the zlib that Node exports.
#include <zlib.h>

#include "sluice.h"

namespace sluice {
namespace {

constexpr size_t kTrailer = 8;

uint32_t littleEndian32(const Byte* p) { return p[0] | p[1] << 8 | p[2] << 16 | uint32_t(p[3]) << 24; }

// There is one inflater for each thread, since creating one allocates its window.
struct Inflater {
  z_stream stream{};
  bool ready = inflateInit2(&stream, -15) == Z_OK;
  ~Inflater() { inflateEnd(&stream); }
};

}  // namespace

bool inflateToFragment(Byte* gzip, size_t size, Byte* plain, size_t plainSize, size_t* to) {
  // Optional header fields are rare in requests. A stream that has any is left to Node's zlib.
  constexpr size_t kHeader = 10;
  if (size < kHeader + 2 + kTrailer || memcmp(gzip, "\x1f\x8b\x08\x00", 4) != 0) return false;

  thread_local Inflater inflater;
  z_stream& z = inflater.stream;
  if (!inflater.ready || inflateReset(&z) != Z_OK) return false;
  Byte* deflate = gzip + kHeader;
  size_t deflateSize = size - kHeader - kTrailer;
  z.next_in = deflate;
  z.avail_in = uInt(deflateSize);
  z.next_out = plain;
  z.avail_out = uInt(plainSize);

  // With Z_BLOCK, data_type has 128 at a block's end, 64 in the last block, and the count of unread bits.
  size_t lastBlockBit = 0, endBit = 0;
  for (;;) {
    if (inflate(&z, Z_BLOCK) != Z_OK || !(z.data_type & 128)) return false;
    endBit = size_t(z.next_in - deflate) * 8 - (z.data_type & 63);
    if (z.data_type & 64) break;
    lastBlockBit = endBit;
  }
  const Byte* trailer = deflate + deflateSize;
  if ((endBit + 7) / 8 != deflateSize || z.avail_out != 0) return false;
  if (littleEndian32(trailer + 4) != plainSize || littleEndian32(trailer) != crc32(0, plain, uInt(plainSize))) {
    return false;
  }

  // Clear the final bit, then reach a byte boundary with an empty stored block. It fits where the trailer was.
  deflate[lastBlockBit / 8] &= ~(1 << lastBlockBit % 8);
  deflate[endBit / 8] &= (1 << endBit % 8) - 1;
  deflate[endBit / 8 + 1] = 0;
  size_t lengthAt = (endBit + 3 + 7) / 8;
  memcpy(deflate + lengthAt, "\x00\x00\xff\xff", 4);
  *to = kHeader + lengthAt + 4;
  return true;
}

}  // namespace sluice
