// The signal. Only the blocks that are looked at are unpacked; packing.py describes them.

class Trace {
  static LARGE = -128;
  static GAP = -127;
  static MOST_KEPT = 8;

  constructor(plan) {
    this.plan = plan;
    this.rate = data.fs / plan.factor;
    this.offset = (plan.factor - 1) / 2 / data.fs; // A point lies amid the samples that it averages.
    this.texts = document.querySelectorAll("script.block");
    this.kept = new Map();
  }

  async decode(number) {
    const { points, block_points: size, steps } = this.plan;
    const length = Math.min(size, points - number * size);
    const bytes = await unpack(this.texts[number].textContent);
    const large = new Int32Array(bytes.slice(length * steps.length));
    let used = 0;
    return steps.map((step, lead) => {
      const changes = new Int8Array(bytes, lead * length, length);
      const values = new Float64Array(length);
      for (let i = 0, level = 0; i < length; i++) {
        if (changes[i] === Trace.GAP) level = 0;
        else level += changes[i] === Trace.LARGE ? large[used++] : changes[i];
        values[i] = changes[i] === Trace.GAP ? NaN : level * step;
      }
      return values;
    });
  }

  block(number) {
    const block = this.kept.get(number) ?? this.decode(number);
    this.kept.delete(number);
    this.kept.set(number, block);
    if (this.kept.size > Trace.MOST_KEPT) this.kept.delete(this.kept.keys().next().value);
    return block;
  }

  /** Each lead's values from one time to another, and the time of the first of them. */
  async read(from, to) {
    const { points, block_points: size, steps } = this.plan;
    const first = clamp(Math.floor((from - this.offset) * this.rate), 0, points);
    const last = clamp(Math.ceil((to - this.offset) * this.rate) + 1, first, points);
    const leads = steps.map(() => new Float64Array(last - first));
    for (let at = first; at < last; at += size - (at % size)) {
      const block = await this.block(Math.floor(at / size));
      const skip = at % size;
      leads.forEach((lead, i) => lead.set(block[i].subarray(skip, skip + last - at), at - first));
    }
    return { start: first / this.rate + this.offset, rate: this.rate, leads };
  }

  /** The time of the largest deflection within `reach` of `time`. */
  async peakNear(time, reach) {
    const { start, leads } = await this.read(time - 0.5, time + 0.5);
    const baselines = leads.map((lead) => quantile(lead, 0.5));
    let best = { time, size: 0 };
    leads[0].forEach((_, i) => {
      const at = start + i / this.rate;
      const size = leads.reduce((sum, lead, j) => sum + (Math.abs(lead[i] - baselines[j]) || 0), 0);
      if (Math.abs(at - time) <= reach && size > best.size) best = { time: at, size };
    });
    return best.time;
  }
}

/** `values` less a line through the medians of each second. */
function levelled(values, rate) {
  const half = Math.round(rate / 2);
  const medians = Array.from({ length: Math.floor(values.length / half) + 2 }, (_, i) =>
    quantile(values.subarray(Math.max(i - 1, 0) * half, (i + 1) * half), 0.5),
  );
  return values.map((value, i) => {
    const before = medians[Math.floor(i / half)];
    const after = medians[Math.floor(i / half) + 1] ?? before;
    return value - before - ((after - before) * (i % half)) / half;
  });
}
