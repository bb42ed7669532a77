// The LSTM's recurrence. A task takes a few examples through every step, so threads never meet.
#pragma once

#include <cmath>

#include "tasks.h"

namespace ecgjax {

// Gates are [batch, length, 4 * units]: input, forget, cell and output. States are
// [batch, length + 1, 2 * units]: hidden, then cell. `units` is a whole number of panels.
struct Lstm {
  Index batch, length, units;
  float* weights;  // [panels, depth, kPanel], transposed for the gradient.

  Index gates_at(Index example, Index t) const { return (example * length + t) * 4 * units; }
  Index state_at(Index example, Index t) const { return (example * (length + 1) + t) * 2 * units; }
  template <class Body>
  void by_examples(Pool& pool, const Body& body) const {
    const Index tasks = ceil_div(batch, 4 * kRows);
    in_parallel(pool, tasks, [&](Index task, bool) { body(share(batch, tasks, task)); });
  }
};

// exp(-x) is 2^n exp(r), with r small enough for Taylor's series to reach float32's precision.
ALWAYS_INLINE Vector sigmoid(Vector x) {
  typedef uint32_t Bits __attribute__((vector_size(sizeof x)));
  constexpr float kRounder =
      0x1.8p23f + 127;  // Leaves n, with the exponent's bias, in the low bits.
  x = x > 80.f ? Vector{} + 80.f : x < -80.f ? Vector{} - 80.f : x;
  const Vector rounded = kRounder - x * float(M_LOG2E), r = (kRounder - rounded) * float(M_LN2) - x;
  Vector series = Vector{} + 1.f / 720;
  for (float term : {1.f / 120, 1.f / 24, 1.f / 6, .5f, 1.f, 1.f}) series = series * r + term;
  return 1.f / (1.f + series * Vector(Bits(rounded) << 23));
}

ALWAYS_INLINE Vector tanh(Vector x) { return 2.f * sigmoid(2.f * x) - 1.f; }

inline void lstm(Pool& pool, Lstm l, const float* projected, float* gates, float* states) {
  l.by_examples(pool, [=](Range own) {
    const Index n = l.units;
    for (Index e = own.begin; e < own.end; ++e) clear(states + l.state_at(e, 0), 2 * n);
    for (Index t = 0; t < l.length; ++t) {
      const Matrix hidden = {states + l.state_at(own.begin, t), l.state_at(1, 0), 1};
      for (Index j = 0; j < 4 * n; j += kPanel)
        product(own.size(), n, 1, hidden, {l.weights + j * n, kPanel},
                {gates + l.gates_at(own.begin, t) + j, l.gates_at(1, 0)});
      for (Index e = own.begin; e < own.end; ++e) {
        const float* from_input = projected + l.gates_at(e, t);
        float *gate = gates + l.gates_at(e, t), *state = states + l.state_at(e, t + 1);
        for (Index i = 0; i < 4 * n; i += kLanes) {
          const Vector sum = vector_at(gate + i) + vector_at(from_input + i);
          store(gate + i, i >= 2 * n && i < 3 * n ? tanh(sum) : sigmoid(sum));
        }
        for (Index i = 0; i < n; i += kLanes) {
          const Vector cell = vector_at(gate + n + i) * vector_at(state - n + i) +
                              vector_at(gate + i) * vector_at(gate + 2 * n + i);
          store(state + i, vector_at(gate + 3 * n + i) * tanh(cell)), store(state + n + i, cell);
        }
      }
    }
  });
}

// From the gradient of the last hidden state, that of the gates before their activations.
inline void lstm_backward(Pool& pool, Lstm l, const float* gates, const float* states,
                          const float* last_grad, float* gates_grad) {
  l.by_examples(pool, [=](Range own) {
    const Index n = l.units, size = own.size() * n;
    float *hidden_grad = workspace().padded(2 * size), *cell_grad = hidden_grad + size;
    std::copy_n(last_grad + own.begin * n, size, hidden_grad), clear(cell_grad, size);
    for (Index t = l.length - 1; t >= 0; --t) {
      for (Index e = own.begin; e < own.end; ++e)
        for (Index i = 0, k = (e - own.begin) * n; i < n; i += kLanes, k += kLanes) {
          const float *gate = gates + l.gates_at(e, t) + i,
                      *cell = states + l.state_at(e, t) + n + i;
          const Vector write = vector_at(gate), forget = vector_at(gate + n),
                       value = vector_at(gate + 2 * n);
          const Vector read = vector_at(gate + 3 * n), shown = tanh(vector_at(cell + 2 * n));
          const Vector grad =
              vector_at(cell_grad + k) + vector_at(hidden_grad + k) * read * (1.f - shown * shown);
          float* to = gates_grad + l.gates_at(e, t) + i;
          store(to, grad * value * write * (1.f - write));
          store(to + n, grad * vector_at(cell) * forget * (1.f - forget));
          store(to + 2 * n, grad * write * (1.f - value * value));
          store(to + 3 * n, vector_at(hidden_grad + k) * shown * read * (1.f - read));
          store(cell_grad + k, grad * forget);
        }
      const Matrix later = {gates_grad + l.gates_at(own.begin, t), l.gates_at(1, 0), 1};
      for (Index j = 0; j < n && t; j += kPanel)
        product(own.size(), 4 * n, 1, later, {l.weights + j * 4 * n, kPanel}, {hidden_grad + j, n});
    }
  });
}

}  // namespace ecgjax
