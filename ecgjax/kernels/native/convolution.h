// One-dimensional convolution by any bilinear algorithm; algorithms.py chooses one.
//
// The signal is cut into overlapping frames, one for each tile of outputs, and each frame is
// transformed to `points` rows of channels. At each point the convolution is then a matrix product,
// over `groups` adjacent frames. A last transform gives the tile. The direct algorithm has one
// point and no transforms: its frames are the signal's own windows, which are contiguous.
#pragma once

#include "elementwise.h"
#include "transforms.h"

namespace ecgjax {

struct Convolution : Signal {
  Index out_length, outputs;
  Index groups, taps, width;                  // The kernel is [groups, taps, width, outputs].
  Index points, span, tile;                   // A frame has `span` steps, and gives `tile` outputs.
  Index step, before;                         // Frame j starts at step j * step - before.
  Transform of_signal, of_kernel, of_output;  // Of `span`, `taps` and `tile` terms.
  bool direct;
  Elementwise on_input, on_output;  // The first has neither a residual nor dropout.
  const float* kernel;

  bool reads_as_is() const { return pieces.size() == 1 && on_input.is_identity(); }
  Index tiles() const { return ceil_div(out_length, tile); }
  // An example's rows. Those past its tiles are zeros, or are computed and thrown away.
  Index frames() const { return tiles() + (direct ? ceil_div(groups * span, step) : groups) - 1; }
  Index padded_length() const { return direct ? frames() * step : (frames() - 1) * step + span; }
  Index kept_length() const { return std::clamp<Index>(padded_length() - before, 0, length); }
  // A wide layer spends little of its time on memory, and needs the cache for its weights.
  bool looks_ahead() const { return width * outputs <= 1 << 14; }
  // Enough rows for each weight that is fetched to be used many times, but few enough for the
  // cache.
  Index examples_at_once() const {
    return std::max<Index>(1, std::clamp<Index>(width * outputs / 64, 48, 192) / frames());
  }
};

// Odd numbers of cache lines between rows spread them over the cache's sets.
inline Index odd_panels(Index count) { return (ceil_div(count, kPanel) | 1) * kPanel; }

// A matrix of [rows, channels] for each point.
struct Planes {
  float* data;
  Index stride, plane;

  Planes(Scratch& scratch, Index points, Index rows, Index row_stride, Index overhang = 0)
      : stride(row_stride), plane(odd_panels(rows * stride + overhang + kPanel)) {
    data = scratch(points * plane);
  }
  float* at(Index point, Index row) const { return data + point * plane + row * stride; }
  Rows of_point(Index point, Index row, Index panel) const {
    return {at(point, row) + panel * kPanel, stride};
  }
  Rows of_row(Index row) const { return {at(0, row), plane}; }
};

// The tasks of a call: parts of the batch, and if those are too few, shares of the panels.
struct Grid {
  Index parts, shares, panels;

  Grid(const Convolution& c, Index columns, Index threads) : panels(ceil_div(columns, kPanel)) {
    // A part has its own sum for the kernel's gradient, which must cost little beside its rows.
    const bool is_cached = c.groups * c.taps * c.width * c.outputs < 1 << 13;
    const Index worthwhile = c.batch * c.frames() / ((is_cached ? 12 : 48) * (c.taps + 8));
    for (parts = 1; parts < kMostParts && 2 * parts <= c.batch; parts *= 2)
      if (2 * parts > worthwhile && parts * panels >= 4) break;
    // The columns of a direct window overlap in the signal, and so must stay in one task.
    shares = c.direct && c.span > 1 ? 1 : std::clamp<Index>(ceil_div(threads, parts), 1, panels);
  }
};

// Copies some `steps` of an example, as counted from the first of the zeros in front of it.
inline void pad_example(const Convolution& c, Index example, Range steps, float* to) {
  const Index inputs = c.channels, begin = std::clamp(c.before, steps.begin, steps.end);
  const Index end = std::clamp(c.before + c.length, begin, steps.end);
  float *front = to + (begin - steps.begin) * inputs, *back = to + (end - steps.begin) * inputs;
  std::fill(to, front, 0.f), std::fill(back, to + steps.size() * inputs, 0.f);
  if (begin == end) return;
  const Index first = example * c.length + begin - c.before, count = end - begin;
  if (c.reads_as_is())
    return void(std::copy_n(c.pieces[0].x + first * inputs, back - front, front));
  const Elementwise on_input = c.on_input;
  for (Index t = 0; t < count; t += kBlock)
    for (const Piece piece : c.pieces)
      across(piece.channels.begin, piece.channels.end, [=](auto zero, Index i) {
        const Lanes lanes(zero, on_input, i);
        const float* x = piece.x + place(piece, first + t, i);
        float* row = front + t * inputs + i;
        for (Index left = std::min(kBlock, count - t); left--;
             x += piece.channels.size(), row += inputs)
          store(row, lanes.rectified(lanes.scaled(load(zero, x))));
      });
}

// The frames of `examples`, in the channels of `panels`.
inline Planes signal_planes(const Convolution& c, Range examples, Range panels, bool adjacent) {
  Workspace& own = workspace();
  const Index frames = c.frames(), rows = examples.size() * frames + c.groups - 1;
  const Index skipped = panels.begin * kPanel, advance = c.step * c.channels;
  const Index stride = c.direct ? advance : adjacent ? c.width : odd_panels(panels.size() * kPanel);
  Planes planes(own.signal, c.points, rows, stride, c.width);
  // Frames that are read where they lie hide the wait for memory behind their arithmetic.
  const bool can_stay = c.reads_as_is() && c.channels % kPanel == 0,
             in_place = can_stay && !c.direct;
  if (can_stay && c.direct && c.span * c.step * c.groups == 1 && !c.before && frames == c.length) {
    planes.data = const_cast<float*>(c.pieces[0].x) + examples.begin * frames * stride + skipped;
    return planes;
  }
  float* padded = own.padded(c.padded_length() * c.channels);
  for (Index e = 0; e < examples.size(); ++e) {
    const Index example = examples.begin + e;
    if (!in_place)
      pad_example(c, example, {0, c.padded_length()}, c.direct ? planes.at(0, e * frames) : padded);
    for (Index j = 0; j < frames && !c.direct; ++j) {
      const Index start = j * c.step, t = start - c.before;
      float* frame = padded + j * advance;
      if (in_place && t >= 0 && t + c.span <= c.length)
        frame = const_cast<float*>(c.pieces[0].x) + (example * c.length + t) * c.channels;
      else if (in_place)
        pad_example(c, example, {start, start + c.span}, frame);
      c.of_signal.to_points(c.span, panels.size(), {frame + skipped, c.channels},
                            planes.of_row(e * frames + j));
    }
  }
  for (Index p = 0; p < c.points; ++p)
    clear(planes.at(p, examples.size() * frames), (c.groups - 1) * stride + c.width);
  if (c.direct) planes.data += skipped;
  return planes;
}

// The kernel at each point, a panel after another: [points, panels, groups * depth, kPanel]. For
// the signal's gradient it is reversed in time, with inputs and outputs exchanged.
inline Planes weight_planes(const Convolution& c, Range panels, bool reversed, bool is_stale) {
  Workspace& own = workspace();
  const Index depth = reversed ? c.outputs : c.width, columns = reversed ? c.width : c.outputs;
  const Planes planes(own.weights, c.points, panels.size() * c.groups * depth, kPanel);
  const Planes taps(own.taps, c.taps, depth, kPanel);
  for (Index j = 0; j < panels.size() && is_stale; ++j) {
    const Index first = (panels.begin + j) * kPanel, lanes = std::min(kPanel, columns - first);
    for (Index g = 0; g < c.groups; ++g) {
      for (Index t = 0; t < c.taps; ++t) {
        const float* tap = c.kernel + (g * c.taps + t) * c.width * c.outputs;
        if (lanes < kPanel) clear(taps.at(t, 0), depth * kPanel);
        if (reversed) transpose(lanes, depth, tap + first * depth, depth, taps.of_point(t, 0, 0));
        for (Index k = 0; k < depth && !reversed; ++k)
          across(0, lanes,
                 [to = taps.at(t, k), from = tap + k * columns + first](auto zero, Index i) {
                   store(to + i, load(zero, from + i));
                 });
      }
      const Index row = (j * c.groups + (reversed ? c.groups - 1 - g : g)) * depth;
      c.of_kernel.to_points(c.taps, depth, taps.of_row(0), planes.of_row(row));
    }
  }
  return planes;
}

// Ends some `rows` of y, in `channels`, and adds to any `sums` of them and of their squares.
inline void write_outputs(const Convolution& c, Rows from, Range rows, Range channels, float* y,
                          Sums* sums, Index part) {
  const Elementwise on_output = c.on_output;
  const Index outputs = c.outputs;
  across(channels.begin, channels.end, [=](auto zero, Index i) {
    const Lanes lanes(zero, on_output, i);
    const float* product = from.data + i - channels.begin;
    auto total = zero, squares = zero;
    for (Index at = rows.begin * outputs + i; at < rows.end * outputs; at += outputs) {
      const auto value = lanes.forward(load(zero, product), at);
      store(y + at, value), total += value, squares += value * value, product += from.stride;
    }
    if (sums) sums->add(part, i, total, squares);
  });
}

// The examples that a thread will most likely take after these.
inline Range following(const Convolution& c, Range examples) {
  return {examples.end, std::min(examples.end + examples.size(), c.batch)};
}

// Adds some examples of the array that each piece has as `member`.
template <class Member>
void add_pieces(Lookahead& ahead, const Convolution& c, Member member, Range examples) {
  for (const Piece& piece : c.pieces) {
    const Index size = c.length * piece.channels.size();
    ahead.add(piece.*member, examples.begin * size, examples.end * size);
  }
}

inline void add_outputs(Lookahead& ahead, const Convolution& c, const float* y, Range examples) {
  ahead.add(y, examples.begin * c.out_length * c.outputs, examples.end * c.out_length * c.outputs);
}

// Unless they are null, `total` and `squares` get each channel's sums of y and of its square.
inline void convolve(Pool& pool, const Convolution& c, float* y, float* total, float* squares) {
  const Grid grid(c, c.outputs, pool.num_threads());
  const Index frames = c.frames(), depth = c.groups * c.width, outputs = c.outputs;
  Sums sums(total ? grid.parts : 0, outputs);
  in_parallel(pool, grid.parts * grid.shares, [&](Index task, bool is_first) {
    const Range part = share(c.batch, grid.parts, task / grid.shares);
    const Range panels = share(grid.panels, grid.shares, task % grid.shares);
    const Index first = panels.begin * kPanel, last = std::min(panels.end * kPanel, outputs);
    const Index stride = odd_panels(last - first);
    const Planes weights = weight_planes(c, panels, false, is_first || grid.shares > 1);
    const Index chunks = ceil_div(part.size(), c.examples_at_once());
    for (Index chunk = 0; chunk < chunks; ++chunk) {
      Range examples = share(part.size(), chunks, chunk);
      examples = {part.begin + examples.begin, part.begin + examples.end};
      const Planes signal =
          signal_planes(c, examples, {0, ceil_div(c.width, kPanel)}, c.groups > 1);
      const Index rows = (examples.size() - 1) * frames + c.tiles();
      const Planes output(workspace().output, c.points, rows, stride);
      Lookahead& ahead = workspace().ahead;
      ahead.clear();
      if (grid.shares == 1)
        add_outputs(ahead, c, c.on_output.residual, examples), add_outputs(ahead, c, y, examples);
      add_pieces(ahead, c, &Piece::x, following(c, examples));
      ahead.spread_over(c.points * panels.size() * ceil_div(rows, kRows));
      for (Index p = 0; p < c.points; ++p)
        for (Index j = 0; j < panels.size(); ++j)
          product(rows, depth, 1, {signal.at(p, 0), signal.stride, 1},
                  weights.of_point(p, j * depth, 0), output.of_point(p, 0, j),
                  c.looks_ahead() ? &ahead : nullptr);
      float* tile = workspace().padded(c.tile * stride);
      for (Index e = 0; e < examples.size(); ++e)
        for (Index j = 0, t = 0; t < c.out_length; ++j) {
          const Index steps = std::min(c.direct ? kBlock : c.tile, c.out_length - t);
          const Index row = (examples.begin + e) * c.out_length + t;
          const Rows products = {c.direct ? output.at(0, e * frames + t) : tile, stride};
          if (!c.direct)
            c.of_output.from_points(steps, panels.size(), output.of_row(e * frames + j), products);
          write_outputs(c, products, {row, row + steps}, {first, last}, y, total ? &sums : nullptr,
                        task / grid.shares);
          t += steps;
        }
    }
  });
  if (total) sums.write(total, squares);
}

}  // namespace ecgjax
