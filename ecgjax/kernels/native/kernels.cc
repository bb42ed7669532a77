// What XLA calls. Every array's type and shape is checked here, so the kernels can trust them.
// An empty array stands for an argument or a result that is left out.

#include <initializer_list>
#include <stdexcept>

#include "convolution_gradient.h"
#include "normalization.h"
#include "pooling.h"
#include "recurrent.h"

namespace ecgjax {
namespace {

namespace ffi = xla::ffi;
using Shape = std::initializer_list<Index>;
using Array = ffi::AnyBuffer;

void require(bool condition, const char* complaint) {
  if (!condition) throw std::invalid_argument(complaint);
}

// One call's arrays and attributes.
struct Call {
  ffi::RemainingArgs arguments;
  ffi::RemainingRets results;
  ffi::Dictionary attributes;

  Array in(size_t i) const {
    auto array = arguments.get<Array>(i);
    require(array.has_value(), "an argument is missing");
    return *array;
  }
  Array out(size_t i) const {
    auto array = results.get<Array>(i);
    require(array.has_value(), "a result is missing");
    return **array;
  }
  Index number(const char* name, Index least) const {
    auto value = attributes.get<int64_t>(name);
    require(value.has_value() && *value >= least && *value < 1 << 24,
            "an attribute is out of range");
    return *value;
  }
};

Index size(Array array, size_t axis, size_t rank) {
  require(array.dimensions().size() == rank && array.element_count(),
          "an array has the wrong shape");
  return array.dimensions()[axis];
}

float* data(Array array, Shape shape) {
  const auto actual = array.dimensions();
  require(array.element_type() == ffi::F32, "an array is not float32");
  require(std::equal(shape.begin(), shape.end(), actual.begin(), actual.end()),
          "an array has the wrong shape");
  return static_cast<float*>(array.untyped_data());
}

float* optional(Array array, Shape shape) {
  return array.element_count() ? data(array, shape) : nullptr;
}

// The arguments are the scale and shift, the kernel, the matrices of any transforms, two that
// depend on the pass, and then the signal's pieces.
constexpr size_t kFirstPiece = 5;

Convolution convolution_of(const Call& call, Array y) {
  Convolution c{};
  const Array x = call.in(kFirstPiece), kernel = call.in(1), matrices = call.in(2);
  c.batch = size(x, 0, 3), c.length = size(x, 1, 3);
  for (size_t i = kFirstPiece; i < call.arguments.size(); ++i) {
    const Index count = size(call.in(i), 2, 3);
    c.pieces.push_back(
        {{c.inputs, c.inputs + count}, data(call.in(i), {c.batch, c.length, count}), nullptr});
    c.inputs += count;
  }
  c.groups = size(kernel, 0, 4), c.taps = size(kernel, 1, 4), c.width = size(kernel, 2, 4);
  c.out_length = size(y, 1, 3), c.outputs = size(y, 2, 3);
  c.step = call.number("step", 1), c.before = call.number("before", 0);
  c.span = call.number("span", 1), c.tile = call.number("tile", 1), c.relu = call.number("relu", 0);
  c.scale = (c.pieces.size() > 1 ? data : optional)(call.in(0), {2, c.inputs});
  c.shift = c.scale ? c.scale + c.inputs : nullptr;
  c.kernel = data(kernel, {c.groups, c.taps, c.width, c.outputs});
  const Index period = call.number("period", 0), terms = c.span + c.taps + c.tile;
  c.direct = !period && !matrices.element_count();
  require(c.width == (c.direct ? c.span : 1) * c.inputs, "the kernel does not fit the signal");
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

void run_convolve(Pool& pool, const Call& call) {
  const Convolution c = convolution_of(call, call.out(0));
  const Shape y = {c.batch, c.out_length, c.outputs};
  convolve(pool, c, data(call.in(3), {c.outputs}), optional(call.in(4), y), data(call.out(0), y));
}

void run_convolve_backward(Pool& pool, const Call& call) {
  Convolution c = convolution_of(call, call.in(4));
  const Shape y = {c.batch, c.out_length, c.outputs};
  for (size_t i = 0; i < c.pieces.size(); ++i)
    c.pieces[i].grad = (c.scale ? data : optional)(
        call.out(3 + i), {c.batch, c.length, c.pieces[i].channels.size()});
  convolve_backward(
      pool, c,
      {c.relu ? data(call.in(3), y) : nullptr, data(call.in(4), y),
       data(call.out(0), {c.groups, c.taps, c.width, c.outputs}), optional(call.out(1), y),
       data(call.out(2), {c.outputs + (c.scale ? 2 * c.inputs : 0)})});
}

void run_moments(Pool& pool, const Call& call) {
  const Index rows = size(call.in(0), 0, 2), channels = size(call.in(0), 1, 2);
  moments(pool, rows, channels, data(call.in(0), {rows, channels}),
          data(call.out(0), {2, channels}));
}

void run_affine(Pool& pool, const Call& call) {
  const Index rows = size(call.in(1), 0, 2), channels = size(call.in(1), 1, 2);
  const Shape x = {rows, channels};
  affine(pool, rows, channels, call.number("relu", 0), data(call.in(0), {2, channels}),
         data(call.in(1), x), optional(call.in(2), x), data(call.out(0), x));
}

void run_affine_backward(Pool& pool, const Call& call) {
  const Index rows = size(call.in(1), 0, 2), channels = size(call.in(1), 1, 2);
  const Shape x = {rows, channels};
  affine_backward(pool, rows, channels, call.number("relu", 0), data(call.in(0), {4, channels}),
                  data(call.in(1), x), optional(call.in(2), x), data(call.in(3), x),
                  optional(call.out(0), {2, channels}), optional(call.out(1), x),
                  optional(call.out(2), x));
}

Pooling pooling_of(const Call& call) {
  const Array x = call.in(0);
  const Pooling p = {size(x, 0, 3), size(x, 1, 3), size(x, 2, 3), call.number("window", 1),
                     call.number("stride", 1)};
  require(p.window <= p.length, "the window is longer than the signal");
  return p;
}

void run_max_pool(Pool& pool, const Call& call) {
  const Pooling p = pooling_of(call);
  const Shape x = {p.batch, p.length, p.channels}, y = {p.batch, p.out_length(), p.channels};
  max_pool(pool, p, data(call.in(0), x), data(call.out(0), y));
}

void run_max_pool_backward(Pool& pool, const Call& call) {
  const Pooling p = pooling_of(call);
  const Shape x = {p.batch, p.length, p.channels}, y = {p.batch, p.out_length(), p.channels};
  max_pool_backward(pool, p, data(call.in(0), x), data(call.in(1), y), data(call.in(2), y),
                    data(call.out(0), x));
}

// From the arguments weights and gates.
Lstm lstm_of(const Call& call, bool transposed) {
  const Index n = size(call.in(1), 2, 3) / 4, columns = transposed ? n : 4 * n;
  require(n && n % kPanel == 0, "the units do not fill whole panels");
  return {size(call.in(1), 0, 3), size(call.in(1), 1, 3), n,
          data(call.in(0), {columns / kPanel, 5 * n - columns, kPanel})};
}

void run_lstm(Pool& pool, const Call& call) {
  const Lstm l = lstm_of(call, false);
  const Shape gates = {l.batch, l.length, 4 * l.units},
              states = {l.batch, l.length + 1, 2 * l.units};
  lstm(pool, l, data(call.in(1), gates), data(call.out(0), gates), data(call.out(1), states));
}

void run_lstm_backward(Pool& pool, const Call& call) {
  const Lstm l = lstm_of(call, true);
  const Shape gates = {l.batch, l.length, 4 * l.units},
              states = {l.batch, l.length + 1, 2 * l.units};
  lstm_backward(pool, l, data(call.in(1), gates), data(call.in(2), states),
                data(call.in(3), {l.batch, l.units}), data(call.out(0), gates));
}

template <void (*run)(Pool&, const Call&)>
ffi::Error guarded(Pool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                   ffi::Dictionary attributes) {
  try {
    run(pool, {arguments, results, attributes});
    return ffi::Error::Success();
  } catch (const std::invalid_argument& error) {
    return ffi::Error::InvalidArgument(std::string("In an ecgjax kernel, ") + error.what());
  } catch (const std::exception&) {
    return {ffi::ErrorCode::kResourceExhausted, "Out of memory in an ecgjax kernel"};
  }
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
HANDLER(max_pool);
HANDLER(max_pool_backward);
HANDLER(lstm);
HANDLER(lstm_backward);

// A checksum of the sources, by which a stale build is known.
extern "C" uint32_t source_checksum() { return SOURCE_CHECKSUM; }
#pragma GCC visibility pop
