// Fetching memory before it is needed.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace ecgjax {

// A core that only streams arrays waits on memory, and one that only multiplies leaves it idle. So
// what the next passes will stream is fetched a few lines at a time, between a product's tiles.
class Lookahead {
 public:
  void clear() { spans_.clear(), next_ = 0, lines_ = 0; }

  // Floats `begin` to `end` of an array, which may be null.
  void add(const float* array, int64_t begin, int64_t end) {
    if (!array || begin >= end) return;
    spans_.push_back({array + begin, (end - begin + kLine - 1) / kLine});
    lines_ += spans_.back().lines;
  }
  void spread_over(int64_t tiles) { each_ = std::min(lines_ / tiles + 1, kMostAtOnce); }

  void fetch_some() {
    if (next_ == spans_.size()) return;
    Span& span = spans_[next_];
    const int64_t count = std::min(each_, span.lines);
    for (int64_t i = 0; i < count; ++i) __builtin_prefetch(span.at + i * kLine, 0, 2);
    if (span.lines -= count)
      span.at += count * kLine;
    else
      ++next_;
  }

 private:
  static constexpr int64_t kLine = 16, kMostAtOnce = 32;
  struct Span {
    const float* at;
    int64_t lines;
  };

  std::vector<Span> spans_;
  size_t next_ = 0;
  int64_t lines_ = 0, each_ = 0;
};

}  // namespace ecgjax
