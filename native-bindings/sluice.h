// The addon's pure functions. None touches Node-API, so that they can be fuzzed alone.
#pragma once
#include <vector>

#include "wire.h"

namespace sluice {

// `rules` is RULES of src/otlp/rules.ts. Returns the item count, or -1 when anything is wrong.
int64_t validate(const uint16_t* rules, uint32_t root, const Byte* data, size_t size);

// Distributes the items of a valid request among parts. See src/otlp/split.ts.
class Splitter {
 public:
  bool plan(const Byte* data, size_t size, bool metrics, const uint16_t* partOfItem, size_t items, size_t parts);
  size_t size(size_t part) const { return parts_[part].size; }
  void write(size_t part, Byte* out) const;

 private:
  // Input bytes to copy or, without `from`, a tag and the length of what follows it.
  struct Step {
    const Byte* from;
    uint32_t length;
    uint32_t tag;
  };
  static constexpr int kLevels = 5;
  struct Part {
    std::vector<Step> steps;
    size_t size = 0;
    int openLevels = 0;
    size_t headerStep[kLevels];
    size_t sizeAtOpen[kLevels];
  };
  struct Level {
    uint32_t tag;
    std::vector<Step> before, after;  // its own fields, around the first child
    std::vector<uint16_t> openIn;
  };
  bool walk(int level, uint32_t tag, const Byte* p, const Byte* end);
  void place(uint16_t part, const Byte* from, const Byte* to);
  void close(int level);
  static void copy(Part& part, const Step& step);

  std::vector<Part> parts_;
  Level levels_[kLevels];
  int itemLevel_ = 0;
  const uint16_t* next_ = nullptr;
  const uint16_t* last_ = nullptr;
};

uint32_t crc32c(const Byte* data, size_t size, uint32_t seed);

// Inflates a single-member gzip stream into exactly `plainSize` bytes, then rewrites its deflate data in place as a
// fragment that more deflate data may follow, from byte 10 up to `to`. Returns false, with the input unchanged, on
// anything else.
bool inflateToFragment(Byte* gzip, size_t size, Byte* plain, size_t plainSize, size_t* to);

}  // namespace sluice
