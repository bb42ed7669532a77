// Every gradient of a convolution in one pass: the steps of convolution.h, transposed.
#pragma once

#include "convolution.h"

namespace ecgjax {

struct ConvolutionGradient {
  const float *y, *y_grad;             // `y` is read only to undo a ReLU.
  float *kernel_grad, *residual_grad;  // The last may be null.
  float* sums;                         // The gradients of the bias, then of any scale and shift.
};

// The gradient before the ReLU, at each point. Each example's tiles lie between rows of zeros.
inline Planes gradient_planes(const Convolution& c, const ConvolutionGradient& g, Range examples,
                              float* bias_grad, float* residual_grad) {
  Workspace& own = workspace();
  const Index frames = c.frames(), tiles = c.tiles(), outputs = c.outputs, lead = c.groups - 1;
  const Index stride = c.groups > 1 ? outputs : odd_panels(outputs);
  const Planes planes(own.output, c.points, lead + examples.size() * frames, stride);
  const Index masked_stride = c.direct ? stride : odd_panels(outputs);
  float* tile = own.padded(c.tile * masked_stride);
  const float *y = c.relu ? g.y : nullptr, *y_grad = g.y_grad;
  for (Index p = 0; p < c.points; ++p) clear(planes.at(p, 0), lead * stride);
  for (Index e = 0; e < examples.size(); ++e) {
    const Index row = lead + e * frames;
    for (Index j = 0, t = 0; t < c.out_length; ++j) {
      const Index steps = std::min(c.direct ? c.out_length : c.tile, c.out_length - t);
      float* masked = c.direct ? planes.at(0, row) : tile;
      for (const Index end = t + steps; t < end; ++t, masked += masked_stride) {
        const Index at = ((examples.begin + e) * c.out_length + t) * outputs;
        across(0, outputs, [=](auto zero, Index i) {
          auto value = load(zero, y_grad + at + i);
          if (y) value = load(zero, y + at + i) > 0 ? value : zero;
          store(masked + i, value);
          if (bias_grad) add_to(bias_grad + i, value);
          if (residual_grad) store(residual_grad + at + i, value);
        });
      }
      if (!c.direct)
        c.of_output.to_points(steps, ceil_div(outputs, kPanel), {tile, masked_stride},
                              planes.of_row(row + j));
    }
    for (Index p = 0; p < c.points; ++p)
      clear(planes.at(p, row + tiles), (frames - tiles) * stride);
  }
  return planes;
}

// Adds up the overlapping frames of an example's gradient, which start at `row` of `planes`.
inline Rows padded_gradient(const Convolution& c, const Planes& planes, Index row, Index panels) {
  if (c.direct && c.span == 1 && c.step == 1) return planes.of_point(0, row, 0);
  const Index stride = c.direct && c.span > 1 ? c.inputs : planes.stride;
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

// Writes the channels `own` of an example's gradient, through any scale, shift and ReLU.
inline void write_gradient(const Convolution& c, Index example, Rows padded, Range own,
                           float* scale_grad) {
  const Index inputs = c.inputs, kept = c.kept_length();
  const float *scale = c.scale, *shift = c.shift;
  for (const Piece piece : c.pieces) {
    const Index begin = std::max(own.begin, piece.channels.begin),
                end = std::min(own.end, piece.channels.end);
    for (Index t = 0; t < c.length && begin < end; ++t) {
      const Index at = (example * c.length + t) * piece.channels.size() - piece.channels.begin;
      if (t >= kept) {
        clear(piece.grad + (at + begin), end - begin);
        continue;
      }
      const float* row = padded.data + (c.before + t) * padded.stride;
      across(begin, end, [=](auto zero, Index i) {
        auto value = load(zero, row + (i - own.begin));
        if (scale) {
          const auto input = load(zero, piece.x + (at + i)), factor = load(zero, scale + i);
          value = input * factor + load(zero, shift + i) > 0 ? value : zero;
          add_to(scale_grad + i, value * input);
          add_to(scale_grad + inputs + i, value);
          value *= factor;
        }
        store(piece.grad + (at + i), value);
      });
    }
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
      for (Index i = first; i < std::min(first + kPanel, c.width); ++i) {
        float* row = kernel_grad + (b % taps * c.width + i) * c.outputs;
        for (Index o = 0; o < c.outputs; ++o) row[o] = total[o * kPanel + i - first];
      }
    }
  });
}

inline void convolve_backward(Pool& pool, const Convolution& c, const ConvolutionGradient& g) {
  const Grid grid(c, c.width, pool.num_threads());
  const Index frames = c.frames(), outputs = c.outputs, depth = c.groups * outputs;
  const Index block = c.taps * outputs * kPanel, part_size = grid.panels * c.groups * block;
  const Index sum_count = outputs + (c.scale ? 2 * c.inputs : 0), sum_size = odd_panels(sum_count);
  const bool wants_x = c.pieces[0].grad;
  thread_local Scratch shared;
  float* kernel_parts = shared(grid.parts * (part_size + sum_size));
  float* sum_parts_at = kernel_parts + grid.parts * part_size;
  clear(sum_parts_at, grid.parts * sum_size);
  in_parallel(pool, grid.parts * grid.shares, [&](Index task, bool is_first) {
    Workspace& own = workspace();
    const Index number = task / grid.shares;
    const Range part = share(c.batch, grid.parts, number);
    const Range panels = share(grid.panels, grid.shares, task % grid.shares);
    const Range channels = {panels.begin * kPanel, std::min(panels.end * kPanel, c.inputs)};
    float* sums = sum_parts_at + number * sum_size;
    const Planes weights = weight_planes(c, panels, true, wants_x && (is_first || grid.shares > 1));
    const Planes weight_grad(own.weight_grad, c.points, panels.size() * depth, kPanel);
    const Index chunks = ceil_div(part.size(), c.examples_at_once());
    for (Index chunk = 0; chunk < chunks; ++chunk) {
      Range examples = share(part.size(), chunks, chunk);
      examples = {part.begin + examples.begin, part.begin + examples.end};
      const Index rows = examples.size() * frames, used = rows - frames + c.tiles();
      const Planes grad = panels.begin ? gradient_planes(c, g, examples, nullptr, nullptr)
                                       : gradient_planes(c, g, examples, sums, g.residual_grad);
      const Planes signal = signal_planes(c, examples, panels, false);
      const Planes signal_grad(own.signal_grad, c.points, rows, odd_panels(panels.size() * kPanel));
      for (Index p = 0; p < c.points; ++p)
        for (Index j = 0; j < panels.size(); ++j) {
          if (wants_x)
            product(rows, depth, 1, {grad.at(p, 0), grad.stride, 1},
                    weights.of_point(p, j * depth, 0), signal_grad.of_point(p, 0, j));
          for (Index group = 0; group < c.groups; ++group)
            (chunk ? product<true>
                   : product<false>)(outputs, used, 1, {grad.at(p, c.groups - 1), 1, grad.stride},
                                     signal.of_point(p, group, j),
                                     weight_grad.of_point(p, j * depth + group * outputs, 0));
        }
      for (Index e = 0; e < examples.size() && wants_x; ++e)
        write_gradient(c, examples.begin + e,
                       padded_gradient(c, signal_grad, e * frames, panels.size()), channels,
                       sums + outputs);
    }
    float* to = kernel_parts + number * part_size + panels.begin * c.groups * block;
    for (Index j = 0; j < panels.size() * c.groups; ++j)
      c.of_kernel.from_points(c.taps, outputs, weight_grad.of_row(j * outputs),
                              {to + j * block, outputs * kPanel});
  });
  sum_parts(sum_parts_at, grid.parts, sum_size, sum_count, g.sums);
  write_kernel_gradient(pool, c, grid, kernel_parts, g.kernel_grad);
}

}  // namespace ecgjax
