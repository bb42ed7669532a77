// The trace on ECG paper, in lines that read like those of a book. Each has its labels above it.

class Paper {
  static PIXELS_PER_MM = 4.3; // Roughly: a line is fitted to whole seconds.
  static LEAD_MM = 22;
  static LABEL_HEIGHT = 22;

  constructor(box, trace, table) {
    Object.assign(this, { box, trace, table, canvas: box.querySelector("canvas"), drawings: 0 });
  }

  /** `speed` is in mm a second, `gain` in mm a unit of the signal, and `leads` are positions. */
  arrange({ speed, gain, leads, level }) {
    Object.assign(this, { speed, gain, leads, level, width: this.box.clientWidth });
    const widthMm = 25 * Math.max(Math.round(this.width / Paper.PIXELS_PER_MM / 25), 2);
    this.mm = this.width / widthMm;
    this.lineSeconds = widthMm / speed;
    const wanted = Paper.LABEL_HEIGHT + Math.max(leads.length, 1.25) * Paper.LEAD_MM * this.mm;
    const needed = Math.ceil(data.duration / this.lineSeconds - 1e-3);
    this.lines = clamp(Math.floor(this.box.clientHeight / wanted + 0.2), 1, needed);
    this.lineHeight = Math.floor(this.box.clientHeight / this.lines);
    this.leadHeight = (this.lineHeight - Paper.LABEL_HEIGHT) / Math.max(leads.length, 1);
    this.seconds = this.lines * this.lineSeconds;
  }

  x(seconds) {
    return seconds * this.speed * this.mm;
  }

  /** How long after the start of the page a point lies. */
  secondsAt(x, y) {
    return (
      clamp(Math.floor(y / this.lineHeight), 0, this.lines - 1) * this.lineSeconds + x / this.x(1)
    );
  }

  async draw(start, selection) {
    const drawing = ++this.drawings;
    this.box.ariaBusy = "true";
    const starts = Array.from({ length: this.lines }, (_, i) => start + i * this.lineSeconds);
    const signals = await Promise.all(
      starts.map((from) => this.trace.read(from, from + this.lineSeconds)),
    );
    if (drawing !== this.drawings) return; // A later one has been asked for meanwhile.
    const context = blankContext(this.canvas);
    // Layer by layer, so that a tall beat may reach into the next line, as it would on paper.
    const layers = [
      (from) => this.drawGrid(context, from),
      (from) => this.drawStretches(context, from),
      (from) => selection && this.drawSelection(context, from, selection),
      (from, i) =>
        this.leads.forEach((lead, place) => this.drawLead(context, from, signals[i], lead, place)),
      (from) => this.drawCaptions(context, from),
      (from) => this.drawIntervals(context, from),
      (from) => this.drawLabels(context, from),
    ];
    for (const layer of layers) {
      starts.forEach((from, i) => {
        context.save();
        context.translate(0, i * this.lineHeight);
        layer(from, i);
        context.restore();
      });
    }
    this.box.ariaBusy = "false";
  }

  /** The paper ends where the recording does. */
  drawGrid(context, from) {
    const width = clamp(this.x(data.duration - from), 0, this.width);
    const [top, height] = [Paper.LABEL_HEIGHT, this.lineHeight - Paper.LABEL_HEIGHT];
    const pixel = 1 / devicePixelRatio;
    const sharp = (at) => Math.round(at / pixel) * pixel;
    fill(context, "#fffbfa", 0, top, width, height);
    for (const [mm, colour] of [
      [1, "#fbe9e7"],
      [5, "#f1bfbb"],
    ]) {
      for (let x = 0; x < width; x += mm * this.mm)
        fill(context, colour, sharp(x), top, pixel, height);
      for (let y = 0; y < height; y += mm * this.mm)
        fill(context, colour, 0, sharp(top + y), width, pixel);
    }
  }

  drawStretches(context, from) {
    for (const { time, end, colour } of reaching(
      this.table.stretches,
      from,
      from + this.lineSeconds,
    )) {
      const left = Math.max(this.x(time - from), 0);
      const width = Math.min(this.x(end - from), this.width) - left;
      fill(
        context,
        `${colour}12`,
        left,
        Paper.LABEL_HEIGHT,
        width,
        this.lineHeight - Paper.LABEL_HEIGHT,
      );
      fill(context, colour, left, this.lineHeight - 3, width, 3);
    }
  }

  /** A band over the selected beats, or else a line where the cursor is. */
  drawSelection(context, from, { first, last, onBeats }) {
    const [colour, margin] = onBeats ? ["#ffd84d59", 3 * this.mm] : ["#0072b2", 0.75];
    fill(
      context,
      colour,
      this.x(first - from) - margin,
      0,
      this.x(last - first) + 2 * margin,
      this.lineHeight,
    );
  }

  drawLead(context, from, { start, rate, leads }, lead, place) {
    const values = this.level ? levelled(leads[lead], rate) : leads[lead];
    const scale = this.gain * this.mm;
    // Amid the line's range, unless an artefact would then push the baseline out of its place.
    const [median, leeway] = [quantile(values, 0.5), (0.35 * this.leadHeight) / scale];
    const midrange = (quantile(values, 0.002) + quantile(values, 0.998)) / 2;
    const centre = clamp(midrange, median - leeway, median + leeway);
    const top = Paper.LABEL_HEIGHT + place * this.leadHeight;
    const line = new Path2D();
    values.forEach((value, i) => {
      if (Number.isNaN(value)) return;
      const y = top + this.leadHeight / 2 - (value - centre) * scale;
      line[Number.isNaN(values[i - 1]) ? "moveTo" : "lineTo"](this.x(start + i / rate - from), y);
    });
    context.save();
    context.beginPath();
    context.rect(0, top - this.leadHeight / 2, this.width, 2 * this.leadHeight);
    context.clip();
    Object.assign(context, { strokeStyle: "#14181f", lineWidth: 1.15 }).stroke(line);
    context.restore();
  }

  drawCaptions(context, from) {
    const caption = (text, x, y, colour) => {
      context.font = `bold ${FONT}`;
      const width = context.measureText(text).width + 8;
      fill(context, "#fffbfad9", x, y - 7, width, 14);
      write(context, text, x + 4, y, { colour, bold: true });
      return x + width;
    };
    this.leads.forEach((lead, place) => {
      caption(
        data.trace.leads[lead],
        1,
        Paper.LABEL_HEIGHT + place * this.leadHeight + 12,
        "#9c4a44",
      );
    });
    let free = caption(clock(from), 1, this.lineHeight - 11, INK);
    for (const { time, name, colour } of reaching(
      this.table.stretches,
      from,
      from + this.lineSeconds,
    )) {
      free = caption(name, Math.max(this.x(time - from), free), this.lineHeight - 11, colour);
    }
  }

  drawIntervals(context, from) {
    const { table } = this;
    const to = from + this.lineSeconds;
    // A rhythm model's labels fill the band, so its beats' marks go beneath.
    const y = data.windowSeconds ? Paper.LABEL_HEIGHT + 9 : 11;
    const stop = Math.min(firstFrom(table.beats, to) + 1, table.beats.length);
    for (let i = firstFrom(table.beats, from); i < stop; i++) {
      const [x, interval] = [this.x(table.beats[i].time - from), table.intervals[i]];
      fill(context, GREY, x - 0.5, Paper.LABEL_HEIGHT, 1, 4);
      const middle = x - this.x(interval) / 2;
      if (this.x(interval) > 44 && middle > 14 && middle < this.width - 14) {
        write(context, Math.round(1000 * interval), middle, y, {
          align: "center",
        });
      }
    }
  }

  drawLabels(context, from) {
    const { table } = this;
    const to = from + this.lineSeconds;
    for (const { time } of between(table.deleted, from, to)) {
      write(context, "✕", this.x(time - from), 11, { align: "center" });
    }
    for (const row of table.rowsIn(from, to - 1e-5))
      this.drawLabel(context, row, this.x(row.time - from));
  }

  drawLabel(context, row, x) {
    const name = labelOf(row) || "no label";
    const text = (data.windowSeconds ? name : shortened(name, 7)) + (row.doubtful ? "?" : "");
    const colour = data.colours[row.classes[0]] ?? GREY;
    const isUsual = row.classes[0] === this.table.usual;
    context.font = `bold ${FONT}`;
    const width = context.measureText(text).width + 8;
    const left = data.windowSeconds ? Math.max(x, 0) : clamp(x - width / 2, 0, this.width - width);
    if (data.windowSeconds) fill(context, `${colour}33`, x, 3, this.x(data.windowSeconds) - 2, 15);
    fill(context, isUsual ? "#ffffffb3" : colour, left, 3, width, 15);
    write(context, text, left + 4, 11, { colour: isUsual ? colour : "#fff", bold: true });
    if (row.edited) fill(context, INK, left, 19, width, 2);
  }
}
