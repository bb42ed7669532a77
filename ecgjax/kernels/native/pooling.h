// The maximum, or the sum, of windows in time.
#pragma once

#include "elementwise.h"

namespace ecgjax {

struct Pooling {
  Index batch, length, channels, out_length;
  Index window, stride, before;  // Window t starts at step t * stride - before.
  bool is_max;

  // Where, in its example, the steps of window t lie. Every window has some.
  Range places(Index t) const {
    const Index start = t * stride - before;
    return {std::max<Index>(start, 0) * channels, std::min(start + window, length) * channels};
  }
  template <class Body>
  void by_example(Pool& pool, const Body& body) const {
    const Index size = batch * length * channels;
    const Index tasks = std::clamp<Index>(size >> 15, 1, std::min(batch, kMostParts));
    in_parallel(pool, tasks, [&](Index task, bool) {
      const Range own = share(batch, tasks, task);
      for (Index example = own.begin; example < own.end; ++example) body(*this, example);
    });
  }
};

inline void pool_windows(Pool& pool, const Pooling& pooling, const float* x, float* y) {
  pooling.by_example(pool, [=](const Pooling p, Index example) {
    const float* in = x + example * p.length * p.channels;
    float* out = y + example * p.out_length * p.channels;
    for (Index t = 0; t < p.out_length; ++t, out += p.channels) {
      const Range window = p.places(t);
      across(0, p.channels, [=](auto zero, Index i) {
        auto best = load(zero, in + window.begin + i), sum = best;
        for (Index at = window.begin + p.channels + i; at < window.end; at += p.channels) {
          const auto value = load(zero, in + at);
          best = value > best ? value : best, sum += value;
          best = value == value ? best : value;  // A NaN must reach the loss, where it is reported.
        }
        store(out + i, p.is_max ? best : sum);
      });
    }
  });
}

// A tie's gradient goes to the first of its steps alone.
inline void pool_backward(Pool& pool, const Pooling& pooling, Piece signal, const float* y,
                          const float* y_grad) {
  pooling.by_example(pool, [=](const Pooling p, Index example) {
    const Index size = p.length * p.channels;
    const float* in = signal.x + example * size;
    float* in_grad = signal.grad + example * size;
    if (!signal.other_grad)
      clear(in_grad, size);
    else if (signal.other_grad != signal.grad)
      std::copy_n(signal.other_grad + example * size, size, in_grad);
    for (Index t = 0; t < p.out_length; ++t) {
      const Index out = (example * p.out_length + t) * p.channels;
      const float *best = y + out, *grad = y_grad + out;
      const Range window = p.places(t);
      across(0, p.channels, [=](auto zero, Index i) {
        const auto maximum = load(zero, best + i);
        auto left = load(zero, grad + i);
        for (Index at = window.begin + i; at < window.end; at += p.channels) {
          if (!p.is_max) {
            add_to(in_grad + at, left);
            continue;
          }
          const auto won = load(zero, in + at) == maximum;
          add_to(in_grad + at, won ? left : zero);
          left = won ? zero : left;
        }
      });
    }
  });
}

}  // namespace ecgjax
