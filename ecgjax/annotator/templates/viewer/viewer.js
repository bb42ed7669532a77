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
    // The selection runs from the anchor to the cursor. A notice stands until the next input.
    Object.assign(this, { start: 0, cursor: null, anchor: null, notice: "" });
  }

  get span() {
    return [Math.min(this.anchor, this.cursor), Math.max(this.anchor, this.cursor)];
  }

  get selected() {
    return this.cursor === null ? [] : this.table.rowsIn(...this.span);
  }

  /** What can be marked: the selected span or else the episode here, and the moves of its ends. */
  get episodeChanges() {
    if (this.cursor === null) return {};
    const { episodes } = this.table;
    const [time, last] = this.span;
    const end = Math.min(last + 1 / data.fs, data.duration); // A beat at the cursor is within.
    const span = time < last ? { time, end } : reaching(episodes, time, time)[0];
    return {
      span: span && { time: span.time, end: span.end },
      start: startMoved(episodes, time),
      end: episodes.some((episode) => episode.time === last) ? null : endMoved(episodes, end),
    };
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
    this.table.apply(edits.current.flat());
    this.finderButtons.forEach(({ update }) => update());
    byId("edits").textContent = edits.describe();
    byId("edits").classList.toggle("unsaved", edits.unsaved);
    byId("arrived").hidden = !edits.awaitsWord;
    byId("undo").disabled = !edits.steps.length;
    byId("undo-all").disabled = byId("stale").hidden = !edits.current.length;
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
    if (document.activeElement !== byId("time")) byId("time").value = clock(start);
    const notice = this.notice && element("b", {}, `${this.notice} `);
    byId("status").replaceChildren(notice, describeSelection(this.table, selected, cursor));
    this.enableButtons(selected);
    rememberView(this);
  }

  say(notice) {
    this.notice = notice;
    this.show();
  }

  enableButtons(selected) {
    const { span, start, end } = this.episodeChanges;
    byId("rhythm").disabled = !span;
    byId("start-here").disabled = !start;
    byId("end-here").disabled = !end;
    byId("delete").disabled = !selected.length;
    byId("add").disabled = this.cursor === null || selected.length > 0;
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
  place(time, reach = 0.001, extend = false) {
    const beat = data.windowSeconds ? null : nearest(this.table.rows, time, reach);
    this.cursor = beat?.time ?? clamp(time, 0, data.duration - 1 / data.fs);
    if (!extend || this.anchor === null) this.anchor = this.cursor;
  }

  /** Brings the cursor onto the paper, and the paper into a window too small for the whole page. */
  showCursor(centre = false) {
    if (centre || !this.isShown(this.cursor)) this.centre(this.cursor);
    else this.show();
    for (const id of ["editor", "paper"]) byId(id).scrollIntoView({ block: "nearest" });
  }

  select(time, { reach, extend, centre } = {}) {
    this.place(time, reach, extend);
    this.showCursor(centre);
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

  /** Goes on from the other end when there is none left. */
  find(finder, direction) {
    const items = finder.items();
    if (!items.length) return this.say(`${finder.name}: there is none.`);
    const next = this.following(items, direction);
    if (!next) this.notice = `Back at the ${direction > 0 ? "first" : "last"}.`;
    this.select((next ?? items.at(direction > 0 ? 0 : -1)).time, { reach: 0, centre: true });
  }

  /** Nothing is changed unseen: a selection that was scrolled away is brought back. */
  edit(step) {
    if (!step.length) return;
    this.edits.make(step);
    this.showCursor();
  }

  mark(change) {
    this.edit([change]);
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
    const [change] = step ?? [];
    if (change && change !== AFRESH) this.select(change.time ?? change[0] / data.fs, { reach: 0 });
  }

  save() {
    this.edits.send(() => download(`${data.name}.beats.csv`, csvOf(this.table)));
  }

  async load(file) {
    try {
      const { changes, counts } = differences(this.table, new Uint8Array(await file.arrayBuffer()));
      this.edits.load(changes);
      this.say(`Loaded ${file.name}: ${counts} Undo takes it back.`);
    } catch (error) {
      this.say(`${file.name} was not loaded: ${error.message.replace(/[^.?]$/, "$&.")}`);
    }
    byId("editor").scrollIntoView({ block: "nearest" });
  }
}
