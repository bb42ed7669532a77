// Reads a .beats.csv back, as it was saved or as a spreadsheet left it, into one step of edits.

const COLUMNS = ["sample", "times", "label", "auxnote"]; // In lower case, and letters alone.
const MOST_LINES_ABOVE = 50;
const SAME_MOMENT = 0.03; // Seconds by which a row's sample and time may differ.

function decoded(bytes) {
  const stated = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.subarray(0, 2)];
  try {
    return new TextDecoder(stated ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/** The reverse of `csvCell`, for each cell of a line. */
function csvCells(line, separator) {
  const cell = new RegExp(`[${separator}] *(?:"((?:[^"]|"")*)"|([^${separator}]*))`, "g");
  return Array.from((separator + line).matchAll(cell), ([, quoted, bare]) =>
    (quoted?.replaceAll('""', '"') ?? bare).trim().replace(/^'(?=[=+\-@\d])/, ""),
  );
}

/** The line that names the columns, with its separator and the place of each of `COLUMNS`. */
function findHeading(lines) {
  for (const [at, line] of lines.slice(0, MOST_LINES_ABOVE).entries()) {
    for (const separator of ",;\t|") {
      const names = csvCells(line.toLowerCase(), separator).map((x) => x.replace(/[^a-z]/g, ""));
      const places = COLUMNS.map((name) => names.indexOf(name));
      const [sample, time, label] = places;
      if (Math.max(sample, time) >= 0 && label >= 0) return { at, separator, places };
    }
  }
  throw new Error("it needs the columns sample or time_s, and label. Choose a .beats.csv");
}

/** Either cell may be empty. */
function placed(sampleCell, timeCell) {
  const isGrouped = /^[1-9]\d{0,2}([.,'\s]\d{3})+$/.test(sampleCell);
  const time = parseTime(timeCell);
  const written = parseTime(isGrouped ? sampleCell.replace(/\D/g, "") : sampleCell);
  const sample = Math.round(sampleCell ? written : time * data.fs);
  if (Number.isNaN(sample)) throw new Error("a row needs a sample or a time, from 0 up");
  if (sample > LAST_SAMPLE) throw new Error("it lies past the end. Is this another recording's?");
  const rounding = 0.5 * 10 ** -(timeCell.split(/[.,]/)[1]?.length ?? 0);
  if (Math.abs(sample / data.fs - time) > rounding + SAME_MOMENT)
    throw new Error(`the sample and the time differ at ${data.fs} Hz. Empty the wrong one`);
  return sample;
}

function classesOf(label) {
  const position = (name) =>
    data.classes.includes(name)
      ? data.classes.indexOf(name)
      : data.classes.findIndex((each) => each.toLowerCase() === name.toLowerCase());
  const classes = (data.multiLabel ? label.split("|").filter(Boolean) : [label]).map(position);
  if (classes.includes(-1))
    throw new Error(`the label "${label}" is none of ${data.classes.join(", ")}`);
  return classes.sort((a, b) => a - b);
}

function rhythmOf(note) {
  const rhythm = data.rhythms.find((rhythm) => rhythm.note === note.toUpperCase());
  if (rhythm || note.toUpperCase() === NO_EPISODE) return rhythm?.name ?? null;
  const known = [NO_EPISODE, ...data.rhythms.map((rhythm) => rhythm.note)];
  throw new Error(`the note "${note}" is none of ${known.join(", ")}`);
}

/** By sample: the rows' classes, and the rhythm from each change on. */
function readTable(bytes) {
  const lines = decoded(bytes).split(/\r\n?|\n/);
  const { at, separator, places } = findHeading(lines);
  const [labels, changes] = [new Map(), new Map()];
  lines.forEach((line, i) => {
    if (i <= at || line.startsWith("#")) return;
    const cells = csvCells(line, separator);
    const [sampleCell, timeCell, label, note] = places.map((place) => cells[place] ?? "");
    const isRemark = /^\p{L}{2}/u.test(sampleCell || timeCell) && !data.classes.includes(label);
    if (isRemark || !/\d/.test(sampleCell + timeCell)) return;
    try {
      const sample = placed(sampleCell, timeCell);
      if (label === RHYTHM_CHANGE && note) return void changes.set(sample, rhythmOf(note));
      const classes = classesOf(label);
      if (String(labels.get(sample) ?? classes) !== String(classes))
        throw new Error(`this ${THING} has two labels. Delete one`);
      labels.set(sample, classes);
    } catch (error) {
      throw new Error(`on line ${i + 1}, ${error.message}`);
    }
  });
  return { labels, changes };
}

/** The changes that give every moment the rhythm that the table does. */
function marksOf(changes) {
  if (!changes.size) return [];
  const samples = [...new Set([0, ...changes.keys()])].sort((a, b) => a - b);
  const timeAt = (sample) => (sample < LAST_SAMPLE ? sample / data.fs : data.duration);
  return samples.map((sample, i) => ({
    time: timeAt(sample),
    end: timeAt(samples[i + 1] ?? LAST_SAMPLE),
    name: changes.get(sample) ?? null,
  }));
}

/** The changes from the model's table to the one in `bytes`, and a sentence that counts them. */
function differences(table, bytes) {
  const { labels, changes } = readTable(bytes);
  const models = new Map(table.modelRows.map((row) => [row.sample, String(row.classes)]));
  const added = [...labels].filter(([sample]) => !models.has(sample));
  const deleted = [...models.keys()].filter((at) => !labels.has(at)).map((at) => [at, null]);
  if (data.windowSeconds && added.length + deleted.length)
    throw new Error("its rows are not this page's windows");
  const kept = [...labels].filter(([sample]) => models.has(sample));
  const isRelabelled = ([sample, classes]) => models.get(sample) !== String(classes);
  // A table does not show which labels were confirmed, so those confirmed here stay so.
  const checked = new Set(table.rows.filter((row) => row.edited).map((row) => row.sample));
  const labelled = kept.filter((pair) => isRelabelled(pair) || checked.has(pair[0]));
  return {
    changes: [...labelled, ...added, ...deleted, ...marksOf(changes)],
    counts:
      `${count(kept.filter(isRelabelled).length)} relabelled, ${count(added.length)} added and ` +
      `${count(deleted.length)} deleted${changes.size ? ", with its episodes" : ""}.` +
      (deleted.length > kept.length ? " Most beats differ: is it this recording's?" : ""),
  };
}
