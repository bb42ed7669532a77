// The passes of batch norm, and of any scale and shift by channel, with a residual and a ReLU.
#pragma once

#include "tasks.h"

namespace ecgjax {

// Goes through [rows, channels] in lines of several rows, which whole vectors cover whatever the
// number of channels. body(zero, at, factor, sum) handles the values at `at`: factor(k) is row k of
// `factors` [count, channels] for them, and sum(k, value) adds to row k of `sums` [2, channels].
template <class Body>
void by_channel(Pool& pool, Index rows, Index channels, const float* factors, Index count,
                float* sums, Body body) {
  const Index repeats = channels % kPanel ? kPanel : ceil_div(4 * kPanel, channels);
  const Index line = repeats * channels, size = rows * channels, lines = ceil_div(size, line);
  const Index parts = std::clamp<Index>(size >> 15, 1, kMostParts);
  thread_local Scratch shared;
  float* repeated = shared((count + 2 * parts) * line);
  float* partial = repeated + count * line;
  for (Index i = 0; i < count * repeats; ++i)
    std::copy_n(factors + i / repeats * channels, channels, repeated + i * channels);
  in_parallel(pool, parts, [=](Index part, bool) {
    const Body own_body = body;  // Locals stay in registers, where captures might be overwritten.
    const float* own_factors = repeated;
    const Index width = line, end = std::min(share(lines, parts, part).end * line, size);
    float* own_sums = partial + 2 * part * line;
    clear(own_sums, 2 * width);
    for (Index start = share(lines, parts, part).begin * width; start < end; start += width)
      across(0, std::min(width, end - start), [&](auto zero, Index i) {
        own_body(
            zero, start + i, [&](Index k) { return load(zero, own_factors + k * width + i); },
            [&](Index k, auto value) { add_to(own_sums + k * width + i, value); });
      });
  });
  if (!sums) return;
  sum_parts(partial, parts, 2 * line, 2 * line, partial);
  for (Index k = 0; k < 2; ++k)
    sum_parts(partial + k * line, repeats, channels, channels, sums + k * channels);
}

// The sums of x and of its square.
inline void moments(Pool& pool, Index rows, Index channels, const float* x, float* sums) {
  by_channel(pool, rows, channels, nullptr, 0, sums, [=](auto zero, Index at, auto, auto sum) {
    const auto value = load(zero, x + at);
    sum(0, value), sum(1, value * value);
  });
}

// y = relu(x * factors[0] + factors[1] + residual).
inline void affine(Pool& pool, Index rows, Index channels, bool relu, const float* factors,
                   const float* x, const float* residual, float* y) {
  by_channel(pool, rows, channels, factors, 2, nullptr,
             [=](auto zero, Index at, auto factor, auto) {
               auto value = load(zero, x + at) * factor(0) + factor(1);
               if (residual) value += load(zero, residual + at);
               store(y + at, !relu ? value : value < 0 ? zero : value);
             });
}

// With g the gradient before the ReLU, makes whichever are not null of: the sums of g and of g * x;
// x_grad = g * factors[0] + x * factors[2] + factors[3]; and g. Without a residual, `y` is not
// read.
inline void affine_backward(Pool& pool, Index rows, Index channels, bool relu, const float* factors,
                            const float* x, const float* y, const float* y_grad, float* sums,
                            float* x_grad, float* residual_grad) {
  by_channel(pool, rows, channels, factors, 4, sums,
             [=](auto zero, Index at, auto factor, auto sum) {
               const auto input = load(zero, x + at);
               auto grad = load(zero, y_grad + at);
               if (relu)
                 grad = (y ? load(zero, y + at) : input * factor(0) + factor(1)) > 0 ? grad : zero;
               if (sums) sum(0, grad), sum(1, grad * input);
               if (x_grad) store(x_grad + at, grad * factor(0) + (input * factor(2) + factor(3)));
               if (residual_grad) store(residual_grad + at, grad);
             });
}

}  // namespace ecgjax
