// Vectors as wide as the target has, and the one matrix product that every convolution is made of.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "lookahead.h"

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

// Asks for the line `distance` floats on, which may lie past the array's end.
inline void prefetch(const float* from, Index distance) {
  __builtin_prefetch(reinterpret_cast<const void*>(uintptr_t(from) + distance * sizeof(float)));
}

template <class T>
inline void add_to(float* to, T value) {
  store(to, load(value, to) + value);
}

// 0, 1, 2 and so on, in as many unsigned words as the argument has floats.
inline uint32_t counting(float) { return 0; }

template <class T>
ALWAYS_INLINE auto counting(T) {
  typedef uint32_t Words __attribute__((vector_size(sizeof(T))));
  static constexpr uint32_t kNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  Words words;
  std::memcpy(&words, kNumbers, sizeof words);
  return words;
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

// to[j][i] = from[i][j], for `rows` by `columns` of `from`.
inline void transpose(Index rows, Index columns, const float* from, Index stride, Rows to) {
  const Index whole_rows = rows / 4 * 4, whole_columns = columns / 4 * 4;
  for (Index j = 0; j < whole_columns; j += 4)
    for (Index i = 0; i < whole_rows; i += 4) {
      Quad q[4];
      for (int k = 0; k < 4; ++k) q[k] = load(Quad{}, from + (i + k) * stride + j);
      for (int twice = 0; twice < 2; ++twice) {
        const Quad a = q[0], b = q[1], c = q[2], d = q[3];
        q[0] = Quad{a[0], c[0], a[1], c[1]}, q[1] = Quad{a[2], c[2], a[3], c[3]};
        q[2] = Quad{b[0], d[0], b[1], d[1]}, q[3] = Quad{b[2], d[2], b[3], d[3]};
      }
      for (int k = 0; k < 4; ++k) store(to.data + (j + k) * to.stride + i, q[k]);
    }
  for (Index i = 0; i < rows; ++i)
    for (Index j = i < whole_rows ? whole_columns : 0; j < columns; ++j)
      to.data[j * to.stride + i] = from[i * stride + j];
}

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
void product(Index rows, Index depth, Index panels, Matrix a, Rows b, Rows c,
             Lookahead* ahead = nullptr) {
  // A last tile of a row or two would wait on its own sums, so the last two tiles share evenly.
  while (rows == Count || rows >= 2 * Count - 1) {
    if (ahead) ahead->fetch_some();
    for (Index j = 0; j < panels * kPanel; j += kPanel)
      register_tile<Count, Add>(depth, a, {b.data + j, b.stride}, {c.data + j, c.stride});
    rows -= Count, a.data += Count * a.row, c.data += Count * c.stride;
  }
  if constexpr (Count > 1)
    if (rows) product<Add, Count - 1>(rows, depth, panels, a, b, c, ahead);
}

}  // namespace ecgjax
