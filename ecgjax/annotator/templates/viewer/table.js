// The rows of .beats.csv: one for each beat or, from a rhythm model, for each window.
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

  /** Makes the rows the model's with `changes`: pairs of a sample and its classes, null for none. */
  apply(changes) {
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
    this.intervals = intervalsBefore(this.beats);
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

  csv() {
    const header = ["sample", "time_s", "label", ...data.classes.map((name) => `p_${name}`)];
    const blanks = data.classes.map(() => "");
    const lines = this.rows.map((row) => {
      const odds = row.source === null ? blanks : this.probabilities(row);
      return `${row.sample},${Number(row.time.toFixed(4))},${csvCell(labelOf(row))},${odds}\n`;
    });
    return `${header.map(csvCell)}\n${lines.join("")}`;
  }
}

/** NaN for the first beat, and across a stretch in which beats cannot be counted. */
function intervalsBefore(beats) {
  const intervals = new Float64Array(beats.length).fill(NaN);
  for (let i = 1; i < beats.length; i++) intervals[i] = beats[i].time - beats[i - 1].time;
  for (const time of data.breaks) intervals[firstFrom(beats, time)] = NaN;
  return intervals;
}

/** As `files.write_csv` writes text: quoted if need be, and never a spreadsheet's formula. */
function csvCell(text) {
  const safe = /^[=+\-@\t\r]/.test(text) ? `'${text}` : text;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}
