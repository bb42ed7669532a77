// Max pooling over time, without padding.
#pragma once

#include "tasks.h"

namespace ecgjax {

struct Pooling {
  Index batch, length, channels, window, stride;
  Index out_length() const { return (length - window) / stride + 1; }
};

template <class Body>
void by_example(Pool& pool, Index batch, Index example_size, const Body& body) {
  const Index tasks = std::clamp<Index>(batch * example_size >> 15, 1, std::min(batch, kMostParts));
  in_parallel(pool, tasks, [&](Index task, bool) {
    const Range own = share(batch, tasks, task);
    for (Index example = own.begin; example < own.end; ++example) body(example);
  });
}

inline void max_pool(Pool& pool, Pooling p, const float* x, float* y) {
  by_example(pool, p.batch, p.length * p.channels, [=](Index example) {
    const Index channels = p.channels, reach = p.window * channels, count = p.out_length();
    for (Index t = 0; t < count; ++t) {
      const float* window = x + (example * p.length + t * p.stride) * channels;
      float* out = y + (example * count + t) * channels;
      across(0, channels, [=](auto zero, Index i) {
        auto best = load(zero, window + i);
        for (Index at = channels; at < reach; at += channels) {
          const auto value = load(zero, window + at + i);
          best = value > best ? value : best;
          best = value == value ? best : value;  // A NaN must reach the loss, where it is reported.
        }
        store(out + i, best);
      });
    }
  });
}

// A tie's gradient goes to the first of its steps alone.
inline void max_pool_backward(Pool& pool, Pooling p, const float* x, const float* y,
                              const float* y_grad, float* x_grad) {
  by_example(pool, p.batch, p.length * p.channels, [=](Index example) {
    const Index channels = p.channels, reach = p.window * channels, count = p.out_length();
    clear(x_grad + example * p.length * channels, p.length * channels);
    for (Index t = 0; t < count; ++t) {
      const Index in = (example * p.length + t * p.stride) * channels;
      const Index out = (example * count + t) * channels;
      const float *window = x + in, *best = y + out, *grad = y_grad + out;
      float* window_grad = x_grad + in;
      across(0, channels, [=](auto zero, Index i) {
        const auto maximum = load(zero, best + i);
        auto left = load(zero, grad + i);
        for (Index at = i; at < reach; at += channels) {
          const auto won = load(zero, window + at) == maximum;
          add_to(window_grad + at, won ? left : zero);
          left = won ? zero : left;
        }
      });
    }
  });
}

}  // namespace ecgjax
