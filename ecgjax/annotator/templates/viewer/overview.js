// The whole recording at a glance: heart rate, a lane for each class, and one for episodes.

class Overview {
  static LEFT = 72;
  static RATE_HEIGHT = 70;
  static LANE_HEIGHT = 18;
  static AXIS_HEIGHT = 16;
  static BIN = 2; // Pixels.
  static MOST_CLASSES = 6;
  static TICKS = [
    1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400, 432000,
  ];

  constructor(box, table) {
    Object.assign(this, { box, table, canvas: box.querySelector("canvas") });
  }

  /** A lane for S, for V, for each class that an edit gave, and then for the commonest others. */
  arrange() {
    const { members, usual, episodes } = this.table;
    const needs = members.map((rows, i) => {
      if (ECTOPIC.includes(data.classes[i])) return Number.MAX_VALUE;
      return rows.length + (rows.some((row) => row.edited) ? this.table.rows.length : 0);
    });
    this.classes = [...needs.keys()]
      .filter((i) => i !== usual && needs[i])
      .sort((a, b) => needs[b] - needs[a])
      .slice(0, Overview.MOST_CLASSES)
      .sort((a, b) => a - b);
    this.hasEpisodes = data.namesRhythms || episodes.length > 0;
    this.bottom = this.laneTop(this.classes.length + Number(this.hasEpisodes));
    this.width = this.box.clientWidth - Overview.LEFT;
    this.box.style.height = `${this.bottom + Overview.AXIS_HEIGHT}px`;
  }

  laneTop(lane) {
    return Overview.RATE_HEIGHT + lane * Overview.LANE_HEIGHT;
  }

  x(time) {
    return Overview.LEFT + (time / data.duration) * this.width;
  }

  binOf(time) {
    return Math.floor(((time / data.duration) * this.width) / Overview.BIN);
  }

  /** The moment at a point. A pixel may be minutes wide, so a lane gives its nearest item's. */
  timeAt(x, y) {
    const perPixel = data.duration / this.width;
    const time = clamp((x - Overview.LEFT) * perPixel, 0, data.duration);
    const lanes = [...this.classes.map((i) => this.table.members[i]), this.table.episodes];
    const items = lanes[Math.floor((y - Overview.RATE_HEIGHT) / Overview.LANE_HEIGHT)] ?? [];
    return nearest(items, time, 4 * perPixel)?.time ?? time;
  }

  mark(from, to) {
    const [left, right] = [this.x(from), this.x(Math.min(to, data.duration))];
    byId("shown").hidden = to - from >= data.duration;
    Object.assign(byId("shown").style, { left: `${left}px`, width: `${right - left}px` });
  }

  draw() {
    this.arrange();
    const context = blankContext(this.canvas);
    this.drawAxis(context);
    for (const stretch of unreadable)
      this.drawStretch(context, stretch, "#d5d9df", 0, this.bottom, 1);
    this.drawRate(context);
    this.classes.forEach((i, lane) => this.drawClass(context, i, this.laneTop(lane)));
    if (this.hasEpisodes) this.drawEpisodes(context, this.laneTop(this.classes.length));
  }

  drawStretch(context, { time, end }, colour, top, height, narrowest) {
    const width = Math.max(this.x(end) - this.x(time), narrowest);
    fill(context, colour, this.x(time), top, width, height);
    return width;
  }

  drawAxis(context) {
    const step = Overview.TICKS.find((step) => this.x(step) - this.x(0) > 70) ?? data.duration;
    for (let time = 0; time <= data.duration; time += step) {
      const x = Math.round(this.x(time));
      fill(context, "#edf0f3", x, 0, 1, this.bottom);
      if (x < this.x(data.duration) - 28)
        write(context, clock(time), x, this.bottom + 10, { align: "center" });
    }
    for (let lane = 0; this.laneTop(lane) <= this.bottom; lane++) {
      fill(context, "#dde2e8", Overview.LEFT, this.laneTop(lane), this.width, 1);
    }
  }

  /** The beats' rates by bin. A bin is `joined` to the last unless uncounted time lies between. */
  rateBins() {
    const bins = [];
    let joined = false;
    this.table.intervals.forEach((interval, i) => {
      if (Number.isNaN(interval)) return void (joined = false);
      const [at, rate] = [this.binOf(this.table.beats[i].time), 60 / interval];
      if (bins.at(-1)?.at !== at)
        bins.push({ at, joined, beats: 0, seconds: 0, low: rate, high: rate });
      const bin = bins.at(-1);
      bin.beats += 1;
      bin.seconds += interval;
      bin.low = Math.min(bin.low, rate);
      bin.high = Math.max(bin.high, rate);
      joined = true;
    });
    return bins.map((bin) => ({ ...bin, mean: (60 * bin.beats) / bin.seconds }));
  }

  drawRate(context) {
    const bins = this.rateBins();
    const top = clamp(50 * Math.ceil(Math.max(...bins.map(({ mean }) => mean)) / 50), 100, 300);
    const y = (rate) => Overview.RATE_HEIGHT - (Overview.RATE_HEIGHT - 6) * Math.min(rate / top, 1);
    write(context, "bpm", 0, Overview.RATE_HEIGHT / 2, { colour: INK, bold: true });
    const step = top > 200 ? 100 : 50;
    for (let rate = step; rate <= top; rate += step) {
      fill(context, "#edf0f3", Overview.LEFT, Math.round(y(rate)), this.width, 1);
      write(context, rate, Overview.LEFT - 6, y(rate), { align: "right" });
    }
    const line = new Path2D();
    for (const { at, joined, mean, low, high } of bins) {
      const x = Overview.LEFT + at * Overview.BIN;
      fill(context, "#0072b226", x, y(high), Overview.BIN, y(low) - y(high));
      line[joined ? "lineTo" : "moveTo"](x + Overview.BIN / 2, y(mean));
    }
    context.strokeStyle = INK;
    context.stroke(line);
  }

  /** Bars of the count in each bin. A single beat among thousands still shows. */
  drawClass(context, i, top) {
    const [colour, full] = [data.colours[i], Overview.LANE_HEIGHT - 3];
    write(context, shortened(data.classes[i], 9), 0, top + 10, { colour, bold: true });
    const counts = new Map();
    for (const { time } of this.table.members[i]) {
      counts.set(this.binOf(time), (counts.get(this.binOf(time)) ?? 0) + 1);
    }
    const most = Math.max(...counts.values());
    const width = Math.max(this.x(data.windowSeconds ?? 0) - this.x(0), Overview.BIN);
    for (const [at, number] of counts) {
      const height = Math.max((full * number) / most, 3);
      fill(
        context,
        colour,
        Overview.LEFT + at * Overview.BIN,
        top + Overview.LANE_HEIGHT - height,
        width,
        height,
      );
    }
  }

  drawEpisodes(context, top) {
    write(context, "Episodes", 0, top + 10, { colour: INK, bold: true });
    // The gravest last, so that nothing hides it where a pixel holds several.
    const names = [...rhythms.keys()];
    for (const episode of this.table.episodes.toSorted(
      (a, b) => names.indexOf(b.name) - names.indexOf(a.name),
    )) {
      const width = this.drawStretch(
        context,
        episode,
        episode.colour,
        top + 3,
        Overview.LANE_HEIGHT - 4,
        2,
      );
      if (width < 9 * episode.name.length + 6) continue;
      write(context, episode.name, this.x(episode.time) + 4, top + 11, {
        colour: "#fff",
        bold: true,
      });
    }
  }
}
