// Sharing work among the threads of XLA's pool, and each thread's scratch memory.
#pragma once

#include <atomic>
#include <memory>
#include <new>
#include <thread>
#include <vector>

#include "vectors.h"
#include "xla/ffi/api/ffi.h"

namespace ecgjax {

using Pool = xla::ffi::ThreadPool;

// Sums are taken in at most this many parts, by shape alone, so that no result depends on the
// number of threads.
constexpr Index kMostParts = 32;

struct Range {
  Index begin, end;
  Index size() const { return end - begin; }
};

inline Range share(Index total, Index parts, Index part) {
  return {total * part / parts, total * (part + 1) / parts};
}

// Runs body(task, is_first_on_this_thread) for every task. The caller works too, and waits only for
// tasks that have begun, so a pool whose threads are all busy cannot deadlock it.
template <class Body>
void in_parallel(Pool& pool, Index tasks, const Body& body) {
  struct State {
    std::atomic<Index> next{0}, done{0};
    std::atomic<bool> out_of_memory{false};
  };
  auto state = std::make_shared<State>();
  auto work = [state, tasks, body = &body] {
    bool first = true;
    for (Index task; (task = state->next++) < tasks; ++state->done, first = false) {
      try {
        if (!state->out_of_memory) (*body)(task, first);
      } catch (const std::exception&) {
        state->out_of_memory = true;
      }
    }
  };
  for (Index i = std::min(tasks, pool.num_threads()); i > 1; --i)
    pool.Schedule(decltype(work)(work));
  work();
  while (state->done < tasks) std::this_thread::yield();
  if (state->out_of_memory) throw std::bad_alloc();
}

// Memory that a thread keeps between calls, since fresh pages fault. A panel may overhang its end.
class Scratch {
 public:
  float* operator()(Index count) {
    const size_t size = count + 2 * kPanel;
    if (floats_.size() < size) floats_ = std::vector<float>(size);
    const auto address = reinterpret_cast<uintptr_t>(floats_.data());
    return floats_.data() + -address % (4 * kPanel) / 4;
  }

 private:
  std::vector<float> floats_;
};

// total[i] = the sum, in order, of part[i] over `parts` arrays that lie `stride` apart.
inline void sum_parts(const float* part, Index parts, Index stride, Index count, float* total) {
  across(0, count, [=](auto sum, Index i) {
    for (Index p = 0; p < parts; ++p) sum += load(sum, part + p * stride + i);
    store(total + i, sum);
  });
}

}  // namespace ecgjax
