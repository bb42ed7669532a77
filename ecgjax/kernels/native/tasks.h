// Sharing work among the threads of XLA's pool, and each thread's scratch memory.
#pragma once

#include <sys/mman.h>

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

// Memory that a thread keeps between calls, since fresh pages fault. A panel may overhang its end.
// It is mapped, not allocated, so that the system gets back what is let go.
class Scratch {
 public:
  Scratch() = default;
  Scratch(const Scratch&) = delete;
  ~Scratch() { release(); }

  float* operator()(Index count) {
    const size_t bytes = (count + 2 * kPanel) * sizeof(float);
    if (bytes_ < bytes) {
      release();
      void* pages = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
      if (pages == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
      madvise(pages, bytes, MADV_HUGEPAGE);
#endif
      pages_ = pages, bytes_ = bytes;
    }
    return static_cast<float*>(pages_);
  }
  void trim() {
    if (bytes_ > kMostKeptBytes) release();
  }

 private:
  static constexpr size_t kMostKeptBytes = 8 << 20;

  void release() {
    if (bytes_) munmap(pages_, bytes_);
    bytes_ = 0;
  }

  void* pages_ = nullptr;
  size_t bytes_ = 0;
};

struct Workspace {
  Scratch padded, taps, signal, output, signal_grad, weights, weight_grad;
  Lookahead ahead;

  void trim() {
    for (Scratch* each : {&padded, &taps, &signal, &output, &signal_grad, &weights, &weight_grad})
      each->trim();
  }
};

inline Workspace& workspace() {
  thread_local Workspace own;
  return own;
}

// Runs body(task, is_first_on_this_thread) for every task. A thread takes a run of adjacent tasks,
// so that it reads memory in order, and then helps with the others' runs. The caller works too, and
// waits only for tasks that have begun, so a pool whose threads are all busy cannot deadlock it.
template <class Body>
void in_parallel(Pool& pool, Index tasks, const Body& body) {
  struct State {
    std::atomic<Index> taken[kMostParts] = {}, done{0};
    std::atomic<bool> out_of_memory{false};
  };
  const Index threads = std::clamp<Index>(pool.num_threads(), 1, tasks);
  const Index runs = std::min(threads, kMostParts);
  auto state = std::make_shared<State>();
  const auto work = [state, tasks, runs, body = &body](Index thread) {
    bool first = true;
    for (Index turn = thread; turn < thread + runs; ++turn) {
      const Range run = share(tasks, runs, turn % runs);
      for (Index task; (task = run.begin + state->taken[turn % runs]++) < run.end;) {
        try {
          if (!state->out_of_memory) (*body)(task, first);
        } catch (const std::exception&) {
          state->out_of_memory = true;
        }
        ++state->done, first = false;
      }
    }
    workspace().trim();
  };
  for (Index thread = 1; thread < threads; ++thread) pool.Schedule([=] { work(thread); });
  work(0);
  while (state->done < tasks) std::this_thread::yield();
  if (state->out_of_memory) throw std::bad_alloc();
}

// total[i] = the sum, in order, of part[i] over `parts` arrays that lie `stride` apart.
inline void sum_parts(const float* part, Index parts, Index stride, Index count, float* total) {
  across(0, count, [=](auto sum, Index i) {
    for (Index p = 0; p < parts; ++p) sum += load(sum, part + p * stride + i);
    store(total + i, sum);
  });
}

}  // namespace ecgjax
