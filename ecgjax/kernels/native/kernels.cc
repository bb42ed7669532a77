// What XLA calls. kernels.py gives each kernel's arguments and results in the order of their use
// here.

#include "call.h"
#include "convolution_gradient.h"
#include "pooling.h"
#include "random.h"
#include "recurrent.h"

namespace ecgjax {
namespace {

// Each piece is [batch, length, its channels].
Signal signal_of(Call& call) {
  Signal s{};
  for (Index count = call.number("pieces", 1); count--;) {
    const Array x = call.in();
    if (s.pieces.empty()) s.batch = size(x, 0, 3), s.length = size(x, 1, 3);
    const Range channels = {s.channels, s.channels + size(x, 2, 3)};
    s.pieces.push_back({channels, data(x, {s.batch, s.length, channels.size()}), nullptr, nullptr});
    s.channels = channels.end;
  }
  return s;
}

// Where the pieces' gradients go: all of them or none. With `adds`, any that they are added to.
void take_gradients(Call& call, Signal& s, bool adds) {
  for (Piece& piece : s.pieces) {
    const Shape x = {s.batch, s.length, piece.channels.size()};
    piece.grad = optional(call.out(), x);
    if (adds) piece.other_grad = optional(call.in(), x);
    require(!piece.grad == !s.pieces[0].grad, "only some pieces have a gradient");
  }
}

Elementwise elementwise_of(Call& call, Shape y) {
  const Index channels = y.end()[-1];
  return {optional(call.in(), {channels}),
          optional(call.in(), {channels}),
          optional(call.in(), y),
          optional<uint32_t>(call.in(), {2}),
          uint32_t(call.number("threshold", 0, 1ll << 32)),
          bool(call.number("relu", 0))};
}

ElementwiseGradient elementwise_gradient_of(Call& call, Shape y) {
  const Index channels = y.end()[-1];
  return {optional(call.out(), {channels}), optional(call.out(), {channels}),
          optional(call.out(), y)};
}

Convolution convolution_of(Call& call) {
  Convolution c{};
  static_cast<Signal&>(c) = signal_of(call);
  const Array kernel = call.in(), matrices = call.in();
  c.groups = size(kernel, 0, 4), c.taps = size(kernel, 1, 4), c.width = size(kernel, 2, 4);
  c.out_length = call.number("out_length", 1), c.outputs = size(kernel, 3, 4);
  c.step = call.number("step", 1), c.before = call.number("before", 0);
  c.span = call.number("span", 1), c.tile = call.number("tile", 1);
  c.kernel = data(kernel, {c.groups, c.taps, c.width, c.outputs});
  c.on_input.scale = optional(call.in(), {c.channels});
  c.on_input.shift = optional(call.in(), {c.channels});
  c.on_input.relu = call.number("input_relu", 0);
  c.on_output = elementwise_of(call, {c.batch, c.out_length, c.outputs});
  const Index period = call.number("period", 0), terms = c.span + c.taps + c.tile;
  c.direct = !period && !matrices.element_count();
  require(c.width == (c.direct ? c.span : 1) * c.channels, "the kernel does not fit the signal");
  if (c.direct) {
    require(c.taps * c.tile == 1 && (c.groups == 1 || c.span * c.step == 1),
            "the frames are wrong");
    static const float one = 1;
    c.points = 1, c.of_kernel = {{&one, 1, 1}, 1};
  } else if (period) {
    require(period >= std::max({kShortestPeriod, c.span, c.taps, c.tile}) &&
                kLongestPeriod % period == 0,
            "the period is wrong");
    c.points = period + period / 2 - 1;
    c.of_signal = {{}, c.points, period, true}, c.of_kernel = c.of_output = {{}, c.points, period};
  } else {
    c.points = size(matrices, 0, 2);
    const float* side_by_side = data(matrices, {c.points, terms});
    const bool is_mirrored = call.number("mirrored", 0);
    const auto from = [&](Index term) -> Transform {
      return {{side_by_side + term, terms, 1}, c.points, 0, false, is_mirrored};
    };
    c.of_signal = from(0), c.of_kernel = from(c.span), c.of_output = from(c.span + c.taps);
  }
  return c;
}

void run_convolve(Pool& pool, Call& call) {
  const Convolution c = convolution_of(call);
  float* y = data(call.out(), {c.batch, c.out_length, c.outputs});
  float* total = optional(call.out(), {c.outputs});
  convolve(pool, c, y, total, optional(call.out(), {c.outputs}));
}

void run_convolve_backward(Pool& pool, Call& call) {
  Convolution c = convolution_of(call);
  const Shape y = {c.batch, c.out_length, c.outputs};
  take_gradients(call, c, true);
  const ConvolutionGradient g = {
      optional(call.in(), y),
      data(call.in(), y),
      optional(call.in(), {c.outputs}),
      optional(call.in(), {c.outputs}),
      data(call.out(), {c.groups, c.taps, c.width, c.outputs}),
      {optional(call.out(), {c.channels}), optional(call.out(), {c.channels}), nullptr},
      {nullptr, optional(call.out(), {c.outputs}), optional(call.out(), y)}};
  require(!g.total_grad == !g.squares_grad, "only one of the sums has a gradient");
  convolve_backward(pool, c, g);
}

void run_moments(Pool& pool, Call& call) {
  const Signal s = signal_of(call);
  float* total = data(call.out(), {s.channels});
  moments(pool, s, total, data(call.out(), {s.channels}));
}

void run_affine(Pool& pool, Call& call) {
  const Signal s = signal_of(call);
  const Shape y = {s.batch, s.length, s.channels};
  affine(pool, s, elementwise_of(call, y), data(call.out(), y));
}

void run_affine_backward(Pool& pool, Call& call) {
  Signal s = signal_of(call);
  const Shape shape = {s.batch, s.length, s.channels};
  const Elementwise e = elementwise_of(call, shape);
  take_gradients(call, s, false);
  const float *y = optional(call.in(), shape), *y_grad = data(call.in(), shape);
  affine_backward(pool, s, e, y, y_grad, elementwise_gradient_of(call, shape));
}

Pooling pooling_of(Call& call, const Signal& s) {
  const Pooling p = {s.batch,
                     s.length,
                     s.channels,
                     call.number("out_length", 1),
                     call.number("window", 1),
                     call.number("stride", 1),
                     call.number("before", 0),
                     bool(call.number("is_max", 0))};
  require(s.pieces.size() == 1 && p.before < p.window &&
              (p.out_length - 1) * p.stride - p.before < p.length,
          "a window misses the signal");
  return p;
}

void run_pool(Pool& pool, Call& call) {
  const Signal s = signal_of(call);
  const Pooling p = pooling_of(call, s);
  pool_windows(pool, p, s.pieces[0].x, data(call.out(), {p.batch, p.out_length, p.channels}));
}

void run_pool_backward(Pool& pool, Call& call) {
  Signal s = signal_of(call);
  const Pooling p = pooling_of(call, s);
  const Shape shape = {p.batch, p.out_length, p.channels};
  take_gradients(call, s, true);
  require(s.pieces[0].grad, "a result is missing");
  const float* y = data(call.in(), shape);
  pool_backward(pool, p, s.pieces[0], y, data(call.in(), shape));
}

void run_random_bits(Pool& pool, Call& call) {
  const Array bits = call.out();
  const Index count = size(bits, 0, 1);
  random_bits(pool, data<uint32_t>(call.in(), {2}), count, data<uint32_t>(bits, {count}));
}

Lstm lstm_of(Array weights, Array gates, bool transposed) {
  const Index n = size(gates, 2, 3) / 4, columns = transposed ? n : 4 * n;
  require(n && n % kPanel == 0, "the units do not fill whole panels");
  return {size(gates, 0, 3), size(gates, 1, 3), n,
          data(weights, {columns / kPanel, 5 * n - columns, kPanel})};
}

void run_lstm(Pool& pool, Call& call) {
  const Array weights = call.in(), projected = call.in();
  const Lstm l = lstm_of(weights, projected, false);
  const Shape shape = {l.batch, l.length, 4 * l.units};
  float *gates = data(call.out(), shape),
        *states = data(call.out(), {l.batch, l.length + 1, 2 * l.units});
  lstm(pool, l, data(projected, shape), gates, states);
}

void run_lstm_backward(Pool& pool, Call& call) {
  const Array weights = call.in(), gates = call.in(), states = call.in(), last_grad = call.in();
  const Lstm l = lstm_of(weights, gates, true);
  const Shape shape = {l.batch, l.length, 4 * l.units};
  lstm_backward(pool, l, data(gates, shape), data(states, {l.batch, l.length + 1, 2 * l.units}),
                data(last_grad, {l.batch, l.units}), data(call.out(), shape));
}

}  // namespace
}  // namespace ecgjax

#pragma GCC visibility push(default)
#define HANDLER(name)                            \
  XLA_FFI_DEFINE_HANDLER_SYMBOL(                 \
      name, ecgjax::guarded<ecgjax::run_##name>, \
      xla::ffi::Ffi::Bind().Ctx<ecgjax::Pool>().RemainingArgs().RemainingRets().Attrs())
HANDLER(convolve);
HANDLER(convolve_backward);
HANDLER(moments);
HANDLER(affine);
HANDLER(affine_backward);
HANDLER(pool);
HANDLER(pool_backward);
HANDLER(random_bits);
HANDLER(lstm);
HANDLER(lstm_backward);

// A checksum of the sources, by which a stale build is known.
extern "C" uint32_t source_checksum() { return SOURCE_CHECKSUM; }
#pragma GCC visibility pop
