// Vectors as wide as the target has, and the one matrix product that every convolution is made of.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#define ALWAYS_INLINE inline __attribute__((always_inline))

namespace ecgjax {

using Index = int64_t;

// A product is made a panel of columns at a time, and as many rows as the registers hold.
constexpr Index kPanel = 16;
#if defined(__AVX512F__)
constexpr int kLanes = 16, kRows = 12;
#elif defined(__AVX2__)
constexpr int kLanes = 8, kRows = 6;
#else
constexpr int kLanes = 4, kRows = 6;
#endif
typedef float Vector __attribute__((vector_size(4 * kLanes)));
typedef float Quad __attribute__((vector_size(16)));

inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
inline void clear(float* to, Index count) { std::fill_n(to, count, 0.f); }

template <class T>
inline T load(T, const float* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

inline Vector vector_at(const float* from) { return load(Vector{}, from); }

template <class T>
inline void store(float* to, T value) {
  std::memcpy(to, &value, sizeof value);
}

template <class T>
inline void add_to(float* to, T value) {
  store(to, load(value, to) + value);
}

// Calls body(zero, i) to cover begin..end, where `zero` is the widest vector, or float, that fits.
template <class Body>
ALWAYS_INLINE void across(Index begin, Index end, Body body) {
  Index i = begin;
  for (; i + kLanes <= end; i += kLanes) body(Vector{}, i);
  for (; i + 4 <= end; i += 4) body(Quad{}, i);
  for (; i < end; ++i) body(0.f, i);
}

// Element (i, j) is data[i * row + j * column]. Rows may overlap, as a convolution's windows do.
struct Matrix {
  const float* data;
  Index row, column;
  Matrix transposed() const { return {data, column, row}; }
};

// Rows of adjacent floats, with room to read and write whole panels.
struct Rows {
  float* data;
  Index stride;
};

template <int Count, bool Add>
ALWAYS_INLINE void register_tile(Index depth, Matrix a, Rows b, Rows c) {
  constexpr int kVectors = kPanel / kLanes;
  Vector sum[Count][kVectors];
#pragma GCC unroll 16
  for (int i = 0; i < Count; ++i)
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v)
      sum[i][v] = Add ? vector_at(c.data + i * c.stride + v * kLanes) : Vector{};
  do {
#pragma GCC unroll 16
    for (int i = 0; i < Count; ++i)
#pragma GCC unroll 4
      for (int v = 0; v < kVectors; ++v)
        sum[i][v] += a.data[i * a.row] * vector_at(b.data + v * kLanes);
    a.data += a.column, b.data += b.stride;
  } while (--depth);
#pragma GCC unroll 16
  for (int i = 0; i < Count; ++i)
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) store(c.data + i * c.stride + v * kLanes, sum[i][v]);
}

// c = a b, or c += a b, for `a` of [rows, depth > 0] and `panels` panels of b and c. Every sum is
// taken in the order of `depth`, however the rows are tiled.
template <bool Add = false, int Count = kRows>
void product(Index rows, Index depth, Index panels, Matrix a, Rows b, Rows c) {
  // A last tile of a row or two would wait on its own sums, so the last two tiles share evenly.
  while (rows == Count || rows >= 2 * Count - 1) {
    for (Index j = 0; j < panels * kPanel; j += kPanel)
      register_tile<Count, Add>(depth, a, {b.data + j, b.stride}, {c.data + j, c.stride});
    rows -= Count, a.data += Count * a.row, c.data += Count * c.stride;
  }
  if constexpr (Count > 1)
    if (rows) product<Add, Count - 1>(rows, depth, panels, a, b, c);
}

}  // namespace ecgjax
