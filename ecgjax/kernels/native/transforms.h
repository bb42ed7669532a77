// The linear maps between a frame's steps and the points at which a convolution is a product.
#pragma once

#include <array>
#include <cmath>

#include "vectors.h"

namespace ecgjax {

constexpr Index kShortestPeriod = 16, kLongestPeriod = 256;

inline const auto kSines = [] {
  std::array<float, kLongestPeriod / 4> sines;
  for (size_t i = 0; i < sines.size(); ++i) sines[i] = std::sin(2 * M_PI * i / kLongestPeriod);
  return sines;
}();

// Joins the Hartley transforms of the even and the odd steps, which fill the halves of `h`.
ALWAYS_INLINE void join_halves(Index n, Vector* h) {
  const Index half = n / 2, turn = kLongestPeriod / n;
  const auto butterfly = [=](Index k, Vector odd) { h[half + k] = h[k] - odd, h[k] += odd; };
  butterfly(0, h[half]);
  if (n > 2) butterfly(n / 4, h[half + n / 4]);
#pragma GCC unroll 3
  for (Index k = 1; k < n / 4; ++k) {
    const float sin = kSines[k * turn], cos = kSines[kSines.size() - k * turn];
    const Vector low = h[half + k], high = h[n - k];
    butterfly(k, cos * low + sin * high);
    butterfly(half - k, sin * low - cos * high);
  }
}

template <Index N>
ALWAYS_INLINE void unrolled_hartley(const Vector* __restrict x, Index stride,
                                    Vector* __restrict h) {
  if constexpr (N == 1) {
    h[0] = x[0];
  } else {
    unrolled_hartley<N / 2>(x, 2 * stride, h);
    unrolled_hartley<N / 2>(x + stride, 2 * stride, h + N / 2);
    join_halves(N, h);
  }
}

// h[k] = the sum over t of x[t * stride] * (cos + sin)(2 pi k t / n): Fourier's transform without
// complex numbers (Bracewell 1984). It is its own transpose.
inline void hartley(Index n, const Vector* __restrict x, Index stride, Vector* __restrict h) {
  if (n == kShortestPeriod) return unrolled_hartley<kShortestPeriod>(x, stride, h);
  hartley(n / 2, x, 2 * stride, h);
  hartley(n / 2, x + stride, 2 * stride, h + n / 2);
  join_halves(n, h);
}

// With points in pairs +a and -a, rows 2i and 2i + 1 of a Winograd matrix differ only in the sign
// of their odd terms. Summing the even and the odd terms apart then halves the multiplications.
template <int Pairs>
void to_mirrored(Index terms, Index panels, Matrix m, Rows from, Rows to) {
  for (Index i = 0; i < panels * kPanel; i += kLanes) {
    Vector even[Pairs] = {}, odd[Pairs] = {};
    const auto add = [&](Vector* sums, Index t) {
      const Vector x = vector_at(from.data + t * from.stride + i);
      for (int p = 0; p < Pairs; ++p) sums[p] += m.data[2 * p * m.row + t] * x;
    };
    for (Index t = 0; t + 1 < terms; t += 2) add(even, t), add(odd, t + 1);
    if (terms % 2) add(even, terms - 1);
    float* row = to.data + i;
    for (int p = 0; p < Pairs; ++p, row += 2 * to.stride)
      store(row, even[p] + odd[p]), store(row + to.stride, even[p] - odd[p]);
  }
}

template <int Pairs, bool Add>
void from_mirrored(Index terms, Index panels, Matrix m, Rows from, Rows to) {
  for (Index i = 0; i < panels * kPanel; i += kLanes) {
    Vector even[Pairs], odd[Pairs];
    const float* row = from.data + i;
    for (int p = 0; p < Pairs; ++p, row += 2 * from.stride) {
      const Vector plus = vector_at(row), minus = vector_at(row + from.stride);
      even[p] = plus + minus, odd[p] = plus - minus;
    }
    const auto put = [&](const Vector* parts, Index t) {
      float* at = to.data + t * to.stride + i;
      Vector sum = m.data[t] * parts[0];
      for (int p = 1; p < Pairs; ++p) sum += m.data[2 * p * m.row + t] * parts[p];
      store(at, Add ? vector_at(at) + sum : sum);
    };
    for (Index t = 0; t + 1 < terms; t += 2) put(even, t), put(odd, t + 1);
    if (terms % 2) put(even, terms - 1);
  }
}

// A matrix of [points, terms], or if there is a `period` n, a Hartley transform H. Its points are
// H[0..n), then H[k] + H[n - k] for each pair, which makes three products a pair in place of four.
// The signal's are exchanged within each pair, and carry the signs and factors.
struct Transform {
  Matrix matrix;
  Index points, period = 0;
  bool is_signal = false, is_mirrored = false;

  void to_points(Index terms, Index panels, Rows from, Rows to) const {
    if (is_mirrored && points == 6) return to_mirrored<3>(terms, panels, matrix, from, to);
    if (is_mirrored && points == 8) return to_mirrored<4>(terms, panels, matrix, from, to);
    if (is_mirrored && points == 10) return to_mirrored<5>(terms, panels, matrix, from, to);
    if (!period) return product(points, terms, panels, matrix, from, to);
    const Index n = period, half = n / 2, other = is_signal ? n : 0, way = is_signal ? -1 : 1;
    const float lone = is_signal ? 1.f / n : 1, paired = way * lone, sum = is_signal ? lone / 2 : 1;
    Vector x[kLongestPeriod], h[kLongestPeriod];
    std::fill(x + terms, x + n, Vector{});
    for (Index i = 0; i < panels * kPanel; i += kLanes) {
      const auto put = [=](Index point, Vector v) { store(to.data + point * to.stride + i, v); };
      for (Index t = 0; t < terms; ++t) x[t] = vector_at(from.data + t * from.stride + i);
      hartley(n, x, 1, h);
      put(0, lone * h[0]), put(half, lone * h[half]);
      for (Index k = 1; k < half; ++k) {
        const Vector low = h[other + way * k], high = h[n - other - way * k];
        put(k, paired * low), put(n - k, paired * high), put(n + k - 1, sum * (low + high));
      }
    }
  }

  // The transpose.
  template <bool Add = false>
  void from_points(Index terms, Index panels, Rows from, Rows to) const {
    if (is_mirrored && points == 6) return from_mirrored<3, Add>(terms, panels, matrix, from, to);
    if (is_mirrored && points == 8) return from_mirrored<4, Add>(terms, panels, matrix, from, to);
    if (is_mirrored && points == 10) return from_mirrored<5, Add>(terms, panels, matrix, from, to);
    if (!period) return product<Add>(terms, points, panels, matrix.transposed(), from, to);
    const Index n = period, half = n / 2, other = is_signal ? n : 0, way = is_signal ? -1 : 1;
    const float lone = is_signal ? 1.f / n : 1, paired = way * lone, sum = is_signal ? lone / 2 : 1;
    Vector x[kLongestPeriod], h[kLongestPeriod];
    for (Index i = 0; i < panels * kPanel; i += kLanes) {
      const auto get = [=](Index at) { return vector_at(from.data + at * from.stride + i); };
      h[0] = lone * get(0), h[half] = lone * get(half);
      for (Index k = 1; k < half; ++k) {
        const Vector both = sum * get(n + k - 1);
        h[other + way * k] = both + paired * get(k);
        h[n - other - way * k] = both + paired * get(n - k);
      }
      hartley(n, h, 1, x);
      for (Index t = 0; t < terms; ++t)
        (Add ? add_to<Vector> : store<Vector>)(to.data + t * to.stride + i, x[t]);
    }
  }
};

}  // namespace ecgjax
