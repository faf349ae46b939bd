// Splits a request into parts. One pass records the byte ranges that each part needs, so that every length is known
// before any byte is copied.
#include "sluice.h"

namespace sluice {
namespace {

constexpr uint16_t kDrop = 0xffff;

// Whether a field holds the next level. The levels are request > resource > scope > record. For metrics they go on:
// metric > its gauge, sum or other data > data point.
bool isChild(int level, uint32_t tag) {
  if (level == 0 || level == 4) return tag == 0x0a;
  if (level < 3) return tag == 0x12;
  return tag == 0x2a || tag == 0x3a || tag == 0x4a || tag == 0x52 || tag == 0x5a;
}

size_t varintSize(uint32_t value) {
  size_t size = 1;
  while (value >>= 7) size++;
  return size;
}

}  // namespace

bool Splitter::plan(const Byte* data, size_t size, bool metrics, const uint16_t* partOfItem, size_t items,
                    size_t parts) {
  for (size_t i = 0; i < items; i++) {
    if (partOfItem[i] >= parts && partOfItem[i] != kDrop) return false;
  }
  parts_.assign(parts, Part());
  for (Level& level : levels_) level.openIn.clear();
  itemLevel_ = metrics ? 4 : 2;
  next_ = partOfItem;
  last_ = partOfItem + items;
  return walk(0, 0, data, data + size) && next_ == last_;
}

bool Splitter::walk(int index, uint32_t tag, const Byte* p, const Byte* end) {
  Level& level = levels_[index];
  level.tag = tag;
  level.before.clear();
  level.after.clear();
  bool sawChild = false;
  while (p < end) {
    Field field;
    if (!readField(p, end, &field)) return false;
    if (!isChild(index, field.tag)) {
      (sawChild ? level.after : level.before).push_back({p, uint32_t(field.to - p), 0});
    } else if (index < itemLevel_) {
      sawChild = true;
      if (!walk(index + 1, field.tag, field.from, field.to)) return false;
    } else {
      sawChild = true;
      if (next_ == last_) return false;
      uint16_t part = *next_++;
      if (part != kDrop) place(part, p, field.to);
    }
    p = field.to;
  }
  close(index);
  return true;
}

void Splitter::place(uint16_t index, const Byte* from, const Byte* to) {
  Part& part = parts_[index];
  for (int i = part.openLevels; i <= itemLevel_; i++) {
    levels_[i].openIn.push_back(index);
    part.headerStep[i] = part.steps.size();
    part.sizeAtOpen[i] = part.size;
    if (i > 0) part.steps.push_back({nullptr, 0, levels_[i].tag});
    for (const Step& step : levels_[i].before) copy(part, step);
  }
  part.openLevels = itemLevel_ + 1;
  copy(part, {from, uint32_t(to - from), 0});
}

void Splitter::close(int index) {
  for (uint16_t open : levels_[index].openIn) {
    Part& part = parts_[open];
    for (const Step& step : levels_[index].after) copy(part, step);
    part.openLevels = index;
    if (index == 0) continue;
    uint32_t length = uint32_t(part.size - part.sizeAtOpen[index]);
    part.steps[part.headerStep[index]].length = length;
    part.size += 1 + varintSize(length);
  }
  levels_[index].openIn.clear();
}

void Splitter::copy(Part& part, const Step& step) {
  part.size += step.length;
  Step* last = part.steps.empty() ? nullptr : &part.steps.back();
  if (last && last->from && last->from + last->length == step.from) {
    last->length += step.length;
  } else {
    part.steps.push_back(step);
  }
}

void Splitter::write(size_t part, Byte* out) const {
  for (const Step& step : parts_[part].steps) {
    if (step.from) {
      memcpy(out, step.from, step.length);
      out += step.length;
      continue;
    }
    *out++ = Byte(step.tag);
    uint32_t length = step.length;
    for (; length >= 0x80; length >>= 7) *out++ = Byte(length | 0x80);
    *out++ = Byte(length);
  }
}

}  // namespace sluice
