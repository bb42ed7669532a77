// Every gradient of a convolution in one pass: the steps of convolution.h, transposed.
#pragma once

#include "convolution.h"

namespace ecgjax {

struct ConvolutionGradient {
  const float *y, *y_grad;                 // `y` is read only for a ReLU or for its sums.
  const float *total_grad, *squares_grad;  // Of those sums, or null.
  float* kernel_grad;
  ElementwiseGradient of_input, of_output;  // The output's scale must be in the kernel.
};

// Copies the gradient of the products in some `rows`. With `sums`, it makes `of_output` too.
inline void read_gradient(const Convolution& c, const ConvolutionGradient g, Range rows, Rows to,
                          Sums* sums, Index part) {
  const Elementwise on_output = c.on_output;
  const Index outputs = c.outputs;
  float* residual_grad = sums ? g.of_output.residual : nullptr;
  across(0, outputs, [=](auto zero, Index i) {
    const Lanes lanes(zero, on_output, i);
    const auto offset = g.total_grad ? load(zero, g.total_grad + i) : zero;
    const auto slope = g.total_grad ? 2 * load(zero, g.squares_grad + i) : zero;
    float* row = to.data + i;
    auto shift_grad = zero;
    for (Index at = rows.begin * outputs + i; at < rows.end * outputs; at += outputs) {
      auto grad = load(zero, g.y_grad + at);
      const auto y = g.y ? load(zero, g.y + at) : zero;
      grad = lanes.backward(g.total_grad ? grad + (y * slope + offset) : grad, y, at);
      store(row, grad), shift_grad += grad, row += to.stride;
      if (residual_grad) store(residual_grad + at, grad);
    }
    if (sums) sums->add(part, i, zero, shift_grad);
  });
}

// The gradient of the products, at each point. Each example's tiles lie between rows of zeros.
inline Planes gradient_planes(const Convolution& c, const ConvolutionGradient& g, Range examples,
                              Sums* sums, Index part) {
  Workspace& own = workspace();
  const Index frames = c.frames(), tiles = c.tiles(), outputs = c.outputs, lead = c.groups - 1;
  const Index stride = c.groups > 1 ? outputs : odd_panels(outputs);
  const Planes planes(own.output, c.points, lead + examples.size() * frames, stride);
  const Rows tile = {own.padded(c.tile * odd_panels(outputs)), odd_panels(outputs)};
  for (Index p = 0; p < c.points; ++p) clear(planes.at(p, 0), lead * stride);
  for (Index e = 0; e < examples.size(); ++e) {
    const Index row = lead + e * frames;
    for (Index j = 0, t = 0; t < c.out_length; ++j) {
      const Index steps = std::min(c.direct ? kBlock : c.tile, c.out_length - t);
      const Index first = (examples.begin + e) * c.out_length + t;
      read_gradient(c, g, {first, first + steps}, c.direct ? planes.of_point(0, row + t, 0) : tile,
                    sums, part);
      if (!c.direct)
        c.of_output.to_points(steps, ceil_div(outputs, kPanel), tile, planes.of_row(row + j));
      t += steps;
    }
    for (Index p = 0; p < c.points; ++p)
      clear(planes.at(p, row + tiles), (frames - tiles) * stride);
  }
  return planes;
}

// Adds up the overlapping frames of an example's gradient, which start at `row` of `planes`.
inline Rows padded_gradient(const Convolution& c, const Planes& planes, Index row, Index panels) {
  if (c.direct && c.span == 1 && c.step == 1) return planes.of_point(0, row, 0);
  const Index stride = c.direct && c.span > 1 ? c.channels : planes.stride;
  float* padded = workspace().padded(c.padded_length() * stride);
  clear(padded, c.padded_length() * stride);
  for (Index j = 0; j < (c.direct && c.groups == 1 ? c.tiles() : c.frames()); ++j) {
    float* frame = padded + j * c.step * stride;
    const float* window = planes.at(0, row + j);
    if (c.direct)
      across(0, std::min(c.width, panels * kPanel),
             [=](auto zero, Index i) { add_to(frame + i, load(zero, window + i)); });
    else
      c.of_signal.from_points<true>(c.span, panels, planes.of_row(row + j), {frame, stride});
  }
  return {padded, stride};
}

// Writes the channels `own` of an example's gradient, through what is done to the input.
inline void write_gradient(const Convolution& c, Index example, Rows padded, Range own, Sums& sums,
                           Index part) {
  const Elementwise on_input = c.on_input;
  const Index length = c.length, kept = c.kept_length(), before = c.before;
  const bool is_plain = on_input.is_identity();
  for (Index first = 0; first < length; first += kBlock)
    for (const Piece piece : c.pieces) {
      const Index begin = std::max(own.begin, piece.channels.begin);
      across(begin, std::min(own.end, piece.channels.end), [=, &sums](auto zero, Index i) {
        const Lanes lanes(zero, on_input, i);
        auto scale_grad = zero, shift_grad = zero;
        Index at = place(piece, example * length + first, i),
              from = (before + first) * padded.stride + i - own.begin;
        for (Index t = first; t < std::min(first + kBlock, length); ++t) {
          auto grad = t < kept ? load(zero, padded.data + from) : zero;
          if (!is_plain) {
            const auto x = load(zero, piece.x + at);
            grad = lanes.scaled(x) <= lanes.floor ? zero : grad;
            scale_grad += grad * x, shift_grad += grad, grad *= lanes.scale;
          }
          if (piece.other_grad) grad += load(zero, piece.other_grad + at);
          store(piece.grad + at, grad), at += piece.channels.size(), from += padded.stride;
        }
        if (!is_plain) sums.add(part, i, scale_grad, shift_grad);
      });
    }
}

// Sums the parts' kernel gradients, each [panels, groups, taps, outputs, kPanel], into the
// kernel's.
inline void write_kernel_gradient(Pool& pool, const Convolution& c, const Grid& grid, float* parts,
                                  float* kernel_grad) {
  const Index taps = c.groups * c.taps, block = c.outputs * kPanel;
  const Index blocks = grid.panels * taps, size = blocks * block;
  const Index tasks = std::clamp<Index>(grid.parts * size >> 17, 1, blocks);
  in_parallel(pool, tasks, [&](Index task, bool) {
    const Range own = share(blocks, tasks, task);
    for (Index b = own.begin; b < own.end; ++b) {
      float* total = parts + b * block;
      sum_parts(total, grid.parts, size, block, total);
      const Index first = b / taps * kPanel;
      transpose(c.outputs, std::min(kPanel, c.width - first), total, kPanel,
                {kernel_grad + (b % taps * c.width + first) * c.outputs, c.outputs});
    }
  });
}

inline void convolve_backward(Pool& pool, const Convolution& c, const ConvolutionGradient& g) {
  const Grid grid(c, c.width, pool.num_threads());
  const Index frames = c.frames(), outputs = c.outputs, depth = c.groups * outputs;
  const Index block = c.taps * outputs * kPanel, part_size = grid.panels * c.groups * block;
  const bool wants_x = c.pieces[0].grad;
  thread_local Scratch shared;
  float* kernel_parts = shared(grid.parts * part_size);
  Sums of_input(grid.parts, c.channels), of_output(grid.parts, outputs);
  in_parallel(pool, grid.parts * grid.shares, [&](Index task, bool is_first) {
    Workspace& own = workspace();
    const Index number = task / grid.shares;
    const Range part = share(c.batch, grid.parts, number);
    const Range panels = share(grid.panels, grid.shares, task % grid.shares);
    const Range channels = {panels.begin * kPanel, std::min(panels.end * kPanel, c.channels)};
    const Planes weights = weight_planes(c, panels, true, wants_x && (is_first || grid.shares > 1));
    const Planes weight_grad(own.weight_grad, c.points, panels.size() * depth, kPanel);
    const Index chunks = ceil_div(part.size(), c.examples_at_once());
    for (Index chunk = 0; chunk < chunks; ++chunk) {
      Range examples = share(part.size(), chunks, chunk);
      examples = {part.begin + examples.begin, part.begin + examples.end};
      const Index rows = examples.size() * frames, used = rows - frames + c.tiles();
      const Planes grad =
          gradient_planes(c, g, examples, panels.begin ? nullptr : &of_output, number);
      const Planes signal = signal_planes(c, examples, panels, false);
      const Planes signal_grad(own.signal_grad, c.points, rows, odd_panels(panels.size() * kPanel));
      Lookahead& ahead = own.ahead;
      ahead.clear();
      if (grid.shares == 1) add_pieces(ahead, c, &Piece::grad, examples);
      for (const float* y : {g.y_grad, g.y, (const float*)g.of_output.residual})
        add_outputs(ahead, c, y, following(c, examples));
      add_pieces(ahead, c, &Piece::x, following(c, examples));
      ahead.spread_over(c.points * panels.size() *
                        (wants_x * ceil_div(rows, kRows) + c.groups * ceil_div(outputs, kRows)));
      Lookahead* fetched = c.looks_ahead() ? &ahead : nullptr;
      for (Index p = 0; p < c.points; ++p)
        for (Index j = 0; j < panels.size(); ++j) {
          if (wants_x)
            product(rows, depth, 1, {grad.at(p, 0), grad.stride, 1},
                    weights.of_point(p, j * depth, 0), signal_grad.of_point(p, 0, j), fetched);
          for (Index group = 0; group < c.groups; ++group)
            (chunk ? product<true>
                   : product<false>)(outputs, used, 1, {grad.at(p, c.groups - 1), 1, grad.stride},
                                     signal.of_point(p, group, j),
                                     weight_grad.of_point(p, j * depth + group * outputs, 0),
                                     fetched);
        }
      for (Index e = 0; e < examples.size() && wants_x; ++e)
        write_gradient(c, examples.begin + e,
                       padded_gradient(c, signal_grad, e * frames, panels.size()), channels,
                       of_input, number);
    }
    float* to = kernel_parts + number * part_size + panels.begin * c.groups * block;
    for (Index j = 0; j < panels.size() * c.groups; ++j)
      c.of_kernel.from_points(c.taps, outputs, weight_grad.of_row(j * outputs),
                              {to + j * block, outputs * kPanel});
  });
  of_input.write(g.of_input.scale, g.of_input.shift), of_output.write(nullptr, g.of_output.shift);
  write_kernel_gradient(pool, c, grid, kernel_parts, g.kernel_grad);
  shared.trim();
}

}  // namespace ecgjax
