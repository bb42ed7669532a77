// What a layer does to each value by itself, and the passes of batch norm that are made of it.
#pragma once

#include <cmath>

#include "tasks.h"

namespace ecgjax {

// Loops go down this many rows for each vector of channels, so its factors and sums stay in
// registers.
constexpr Index kBlock = 8;

// dropout(relu(x * scale + shift + residual)). Any pointer may be null.
struct Elementwise {
  const float *scale, *shift, *residual;
  const uint32_t* key;
  uint32_t threshold;  // A value is dropped if its hash is lower.
  bool relu;
  float gain = 0x1p32f / float(0x100000000 - threshold);

  bool is_identity() const { return !(scale || shift || residual || key || relu); }
};

// An `Elementwise` for one vector of channels. `at` is a value's place in its array.
template <class T>
class Lanes {
 public:
  ALWAYS_INLINE Lanes(T zero, const Elementwise& e, Index channel)
      : scale(e.scale ? load(zero, e.scale + channel) : zero + 1),
        shift(e.shift ? load(zero, e.shift + channel) : zero),
        floor(zero + (e.relu ? 0 : -INFINITY)),
        residual_(e.residual),
        key_(e.key),
        threshold_(e.threshold),
        relu_(e.relu),
        gain_(e.gain) {}

  ALWAYS_INLINE T scaled(T x) const { return x * scale + shift; }
  ALWAYS_INLINE T rectified(T x) const { return x < floor ? floor : x; }  // A NaN stays.
  ALWAYS_INLINE T forward(T x, Index at) const {
    x = scaled(x);
    if (residual_) x += load(x, residual_ + at);
    return dropped(rectified(x), at);
  }
  // The gradient of the sum that the ReLU reads, given anything that has that sum's sign.
  ALWAYS_INLINE T backward(T grad, T sum, Index at) const {
    return dropped(!relu_ ? grad : sum > 0 ? grad : T{}, at);
  }

  const T scale, shift, floor;

 private:
  // The hash of masking.py.
  ALWAYS_INLINE T dropped(T x, Index at) const {
    if (!key_) return x;
    auto bits = counting(x) * 0x9E3779B1u + (uint32_t(at) * 0x9E3779B1u + key_[0]);
    bits = (bits ^ bits >> 16) * 0x85EBCA6Bu + key_[1];
    return (bits ^ bits >> 13) * 0xC2B2AE35u >= threshold_ ? x * gain_ : T{};
  }

  const float* residual_;
  const uint32_t* key_;
  uint32_t threshold_;
  bool relu_;
  float gain_;
};

// Some of a signal's channels, in an array of their own, as a DenseNet's layers leave them.
struct Piece {
  Range channels;
  const float *x, *other_grad;  // What later readers of `x` gave, if any; it may be `grad` itself.
  float* grad;
};

// Two sums for each channel, in parts that threads fill apart.
class Sums {
 public:
  Sums(Index parts, Index channels)
      : parts_(parts),
        channels_(channels),
        stride_(2 * channels + kPanel),
        data_(parts * stride_) {}

  template <class T>
  ALWAYS_INLINE void add(Index part, Index channel, T first, T second) {
    float* at = data_.data() + part * stride_ + channel;
    add_to(at, first), add_to(at + channels_, second);
  }
  void write(float* first, float* second) const {
    if (first) sum_parts(data_.data(), parts_, stride_, channels_, first);
    if (second) sum_parts(data_.data() + channels_, parts_, stride_, channels_, second);
  }

 private:
  Index parts_, channels_, stride_;
  std::vector<float> data_;
};

// [batch, length, channels]. A row is one step of one example.
struct Signal {
  Index batch, length, channels;
  std::vector<Piece> pieces;

  Index parts() const { return std::clamp<Index>(batch * length * channels >> 15, 1, kMostParts); }

  // Calls body(zero, part, block of rows, piece, channel) for every vector of channels.
  template <class Body>
  void by_blocks(Pool& pool, const Body& body) const {
    in_parallel(pool, parts(), [&](Index part, bool) {
      const Range own = share(batch * length, parts(), part);
      const Body local = body;  // Locals stay in registers, where captures might be overwritten.
      for (Index row = own.begin; row < own.end; row += kBlock)
        for (const Piece piece : pieces)
          across(piece.channels.begin, piece.channels.end, [&](auto zero, Index i) {
            local(zero, part, Range{row, std::min(row + kBlock, own.end)}, piece, i);
          });
    });
  }
};

inline Index place(const Piece& piece, Index row, Index channel) {
  return row * piece.channels.size() + channel - piece.channels.begin;
}

inline void moments(Pool& pool, const Signal& signal, float* total, float* squares) {
  Sums sums(signal.parts(), signal.channels);
  signal.by_blocks(pool, [&](auto zero, Index part, Range rows, const Piece& piece, Index i) {
    auto first = zero, second = zero;
    for (Index row = rows.begin; row < rows.end; ++row) {
      const auto x = load(zero, piece.x + place(piece, row, i));
      first += x, second += x * x;
    }
    sums.add(part, i, first, second);
  });
  sums.write(total, squares);
}

inline void affine(Pool& pool, const Signal& signal, Elementwise e, float* y) {
  const Index channels = signal.channels;
  signal.by_blocks(pool, [=](auto zero, Index, Range rows, const Piece& piece, Index i) {
    const Lanes lanes(zero, e, i);
    for (Index row = rows.begin, at = row * channels + i; row < rows.end; ++row, at += channels) {
      const float* x = piece.x + place(piece, row, i);
      prefetch(x, kBlock * piece.channels.size()), prefetch(y + at, kBlock * channels);
      if (e.residual) prefetch(e.residual + at, kBlock * channels);
      store(y + at, lanes.forward(load(zero, x), at));
    }
  });
}

// The gradients of an `Elementwise`'s arrays. Any may be null.
struct ElementwiseGradient {
  float *scale, *shift, *residual;
};

// `y` may be null unless a ReLU follows a residual.
inline void affine_backward(Pool& pool, const Signal& signal, Elementwise e, const float* y,
                            const float* y_grad, ElementwiseGradient g) {
  const Index channels = signal.channels;
  Sums sums(signal.parts(), channels);
  const bool reads_x = g.scale || (e.relu && !y);
  signal.by_blocks(pool, [=, &sums](auto zero, Index part, Range rows, const Piece& piece,
                                    Index i) {
    const Lanes lanes(zero, e, i);
    auto scale_grad = zero, shift_grad = zero;
    for (Index row = rows.begin, at = row * channels + i; row < rows.end; ++row, at += channels) {
      const Index own = place(piece, row, i);
      const Index ahead = kBlock * channels, own_ahead = kBlock * piece.channels.size();
      prefetch(y_grad + at, ahead);
      if (y) prefetch(y + at, ahead);
      if (reads_x) prefetch(piece.x + own, own_ahead);
      if (g.residual) prefetch(g.residual + at, ahead);
      if (piece.grad) prefetch(piece.grad + own, own_ahead);
      const auto x = reads_x ? load(zero, piece.x + own) : zero;
      const auto grad =
          lanes.backward(load(zero, y_grad + at), y ? load(zero, y + at) : lanes.scaled(x), at);
      scale_grad += grad * x, shift_grad += grad;
      if (g.residual) store(g.residual + at, grad);
      if (piece.grad) store(piece.grad + own, grad * lanes.scale);
    }
    sums.add(part, i, scale_grad, shift_grad);
  });
  sums.write(g.scale, g.shift);
}

}  // namespace ecgjax
