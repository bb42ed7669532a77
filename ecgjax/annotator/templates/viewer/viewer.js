// What is shown and selected, and everything that the user can do.

class Viewer {
  static SAME_BEAT = 0.08; // Seconds within which a click means a beat, and no other is added.
  static PEAK_REACH = 0.05;

  constructor(table) {
    this.table = table;
    this.trace = new Trace(data.trace);
    this.paper = new Paper(byId("paper"), this.trace, table);
    this.overview = new Overview(byId("overview"), table);
    this.edits = new Edits(() => this.showEdits());
    this.finders = makeFinders(table);
    this.finderButtons = this.finders.map((finder) => finderButtons(finder, this.find.bind(this)));
    byId("finders").append(...this.finderButtons.map(({ group }) => group));
    // The selection runs from the anchor to the cursor.
    Object.assign(this, { start: 0, cursor: null, anchor: null });
  }

  get span() {
    return [Math.min(this.anchor, this.cursor), Math.max(this.anchor, this.cursor)];
  }

  get selected() {
    return this.cursor === null ? [] : this.table.rowsIn(...this.span);
  }

  isShown(time) {
    return time !== null && time >= this.start && time <= this.start + this.paper.seconds;
  }

  arrange(settings) {
    const wasShown = this.isShown(this.cursor);
    this.paper.arrange(settings);
    this.overview.draw();
    if (wasShown && !this.isShown(this.cursor)) this.centre(this.cursor);
    else this.scrollTo(this.start);
  }

  showEdits() {
    const { edits } = this;
    this.table.apply(edits.steps.flat());
    this.finderButtons.forEach(({ update }) => update());
    byId("edits").textContent = edits.describe();
    byId("edits").classList.toggle("unsaved", edits.unsaved);
    byId("undo").disabled = byId("undo-all").disabled = byId("stale").hidden = !edits.steps.length;
    byId("redo").disabled = !edits.undone.length;
    this.overview.draw();
    this.show();
  }

  show() {
    const { selected, cursor, start } = this;
    const [first, last] = this.span;
    const onBeats = first < last || (selected.length > 0 && !data.windowSeconds);
    this.paper.draw(start, cursor === null ? null : { first, last, onBeats });
    this.overview.mark(start, start + this.paper.seconds);
    byId("time").value = clock(start);
    byId("status").textContent = describeSelection(this.table, selected, cursor);
    byId("delete").disabled = !selected.length;
    byId("add").disabled = cursor === null || selected.length > 0;
    [...byId("labels").children].forEach((button, i) => {
      button.disabled = !selected.length;
      button.ariaPressed = String(this.allHave(selected, i));
    });
  }

  allHave(rows, i) {
    return rows.length > 0 && rows.every((row) => row.classes.includes(i));
  }

  scrollTo(start) {
    this.start = clamp(Math.round(start), 0, Math.ceil(data.duration - this.paper.seconds));
    this.show();
  }

  scrollBy(seconds) {
    this.scrollTo(this.start + seconds);
  }

  /** Puts `time` in the middle of a line, with as much before it as after. */
  centre(time) {
    const { lines, lineSeconds } = this.paper;
    this.scrollTo(time - (Math.floor((lines - 1) / 2) + 0.5) * lineSeconds);
  }

  /** Moves the cursor to `time`, or to a beat within `reach` of it. */
  select(time, { reach = 0.001, extend = false, centre = false } = {}) {
    const beat = data.windowSeconds ? null : nearest(this.table.rows, time, reach);
    this.cursor = beat?.time ?? clamp(time, 0, data.duration - 1 / data.fs);
    if (!extend || this.anchor === null) this.anchor = this.cursor;
    if (centre || !this.isShown(this.cursor)) this.centre(this.cursor);
    else this.show();
  }

  /** The next of `items`, from the cursor or, if that has been scrolled away, from the page. */
  following(items, direction) {
    if (!this.isShown(this.cursor)) {
      const edge = direction > 0 ? this.start : this.start + this.paper.seconds;
      return items[firstFrom(items, edge) - (direction > 0 ? 0 : 1)];
    }
    return items[
      direction > 0 ? firstAfter(items, this.cursor) : firstFrom(items, this.cursor) - 1
    ];
  }

  step(direction, extend) {
    const row = this.following(this.table.rows, direction);
    if (row) this.select(row.time, { extend });
  }

  find(finder, direction) {
    const item = this.following(finder.items(), direction);
    if (item) this.select(item.time, { reach: 0, centre: true });
    else
      byId("status").textContent =
        `${finder.name}: there is none ${direction > 0 ? "after" : "before"} this.`;
  }

  /** Nothing is changed unseen: a selection that was scrolled away is brought back. */
  edit(step) {
    if (step.length && !this.isShown(this.cursor)) this.centre(this.cursor);
    this.edits.make(step);
  }

  relabel(i) {
    const rows = this.selected;
    const remove = this.allHave(rows, i);
    const toggled = (row) =>
      [...data.classes.keys()].filter((j) => (j === i ? !remove : row.classes.includes(j)));
    this.edit(rows.map((row) => [row.sample, data.multiLabel ? toggled(row) : [i]]));
  }

  remove() {
    if (!data.windowSeconds) this.edit(this.selected.map((row) => [row.sample, null]));
  }

  async add() {
    if (data.windowSeconds || this.cursor === null || this.selected.length) return;
    const sample = Math.round(
      (await this.trace.peakNear(this.cursor, Viewer.PEAK_REACH)) * data.fs,
    );
    this.select(sample / data.fs, { reach: Viewer.SAME_BEAT });
    if (!this.selected.length) this.edit([[sample, [this.table.usual ?? 0]]]);
  }

  /** Shows where an undone or redone step took effect. */
  reveal(step) {
    if (step) this.select(step[0][0] / data.fs, { reach: 0 });
  }

  save() {
    this.edits.save(() => {
      const href = URL.createObjectURL(new Blob([this.table.csv()], { type: "text/csv" }));
      element("a", { href, download: `${data.name}.beats.csv` }).click();
    });
  }
}
