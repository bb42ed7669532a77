// The rows of .beats.csv: one for each beat or, from a rhythm model, for each window; and the episodes.
// A row's `classes` are positions in `data.classes`; `source` is its position in the model's table.

const THING = data.windowSeconds ? "window" : "beat";
const labelOf = (row) => row.classes.map((i) => data.classes[i]).join("|");

class Table {
  static async load(packed) {
    const samples = async (text) => {
      let sample = 0;
      return new Float64Array(await unpack(text)).map((change) => (sample += change));
    };
    const chosen = new Uint8Array(await unpack(packed.chosen));
    const doubtful = new Uint8Array(await unpack(packed.doubtful));
    const all = [...data.classes.keys()];
    const rows = Array.from(await samples(packed.sampleChanges), (sample, source) => ({
      sample,
      time: sample / data.fs,
      classes: all.filter((i) => chosen[source * all.length + i]),
      source,
      doubtful: doubtful[source] > 0,
      edited: false,
    }));
    const beats = Array.from(await samples(packed.beatChanges), (at) => ({ time: at / data.fs }));
    return new Table(rows, beats, new Uint32Array(await unpack(packed.millionths)));
  }

  constructor(rows, unlabelledBeats, millionths) {
    Object.assign(this, { modelRows: rows, unlabelledBeats, millionths });
    this.apply([]);
    const sizes = this.members.map((members) => members.length);
    // The class that needs no pointing out. A recording may be mostly V, and V still does.
    const commonest = sizes.indexOf(Math.max(...sizes));
    const first = data.classes[0] === "N" ? 0 : commonest;
    this.usual = data.windowSeconds || data.multiLabel ? null : first;
  }

  /** Makes the table the model's with `changes`: those of `applyToRows`, and those of `marked`. */
  apply(changes) {
    this.applyToRows(changes.filter(Array.isArray));
    const marks = changes.filter((change) => !Array.isArray(change));
    this.hasMarks = marks.length > 0;
    this.episodes = marks.reduce(marked, modelEpisodes);
    this.stretches = [...unreadable, ...this.episodes].sort((a, b) => a.time - b.time);
    const fibrillation = this.episodes.filter(({ name }) => name === "VF");
    this.intervals = intervalsBefore(this.beats, [...unreadable, ...fibrillation]);
  }

  /** Each change is a pair of a sample and its classes, which are null for a deleted row. */
  applyToRows(changes) {
    const left = new Map(changes);
    [this.rows, this.deleted] = [[], []];
    for (const row of this.modelRows) {
      const classes = left.get(row.sample);
      if (classes === undefined) this.rows.push(row);
      else if (classes === null) this.deleted.push(row);
      else this.rows.push({ ...row, classes, doubtful: false, edited: true });
      if (classes !== undefined) left.delete(row.sample);
    }
    for (const [sample, classes] of left) {
      const time = sample / data.fs;
      if (classes)
        this.rows.push({ sample, time, classes, source: null, doubtful: false, edited: true });
    }
    if (left.size) this.rows.sort((a, b) => a.sample - b.sample);
    this.members = data.classes.map(() => []);
    for (const row of this.rows) for (const i of row.classes) this.members[i].push(row);
    this.beats = data.windowSeconds ? this.unlabelledBeats : this.rows;
  }

  /** Beats a minute, over the counted intervals from one time to another; NaN if there is none. */
  meanRate(from, to) {
    const within = this.intervals.subarray(
      firstFrom(this.beats, from) + 1,
      firstAfter(this.beats, to),
    );
    const known = within.filter(Number.isFinite);
    return (60 * known.length) / known.reduce((total, interval) => total + interval, 0);
  }

  /** The beats from one time to another, or the windows that reach into that span. */
  rowsIn(from, to) {
    return between(
      this.rows,
      from - (data.windowSeconds ? data.windowSeconds - 1 / data.fs : 0),
      to,
    );
  }

  /** The model's, for each class. It has none for a beat that was added. */
  probabilities(row) {
    const size = data.classes.length;
    if (row.source === null) return [];
    return Array.from(
      this.millionths.subarray(row.source * size, (row.source + 1) * size),
      (p) => p / 1e6,
    );
  }
}

/** NaN for the first beat, and for each interval that reaches into one of `uncounted`. */
function intervalsBefore(beats, uncounted) {
  const intervals = new Float64Array(beats.length).fill(NaN);
  for (let i = 1; i < beats.length; i++) intervals[i] = beats[i].time - beats[i - 1].time;
  for (const { time, end } of uncounted)
    intervals.fill(NaN, firstAfter(beats, time), firstFrom(beats, end) + 1);
  return intervals;
}
