// Writes the table as .beats.csv. Corrected episodes are rows of it too, in WFDB's manner: the
// label + at each change of rhythm, with a note that names what follows.

const RHYTHM_CHANGE = "+";
const NO_EPISODE = "(N";

/** As `files.write_csv` writes text: quoted if need be, and never a spreadsheet's formula. */
function csvCell(text) {
  const safe = /^[=+\-@\t\r]/.test(text) ? `'${text}` : text;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

/** Pairs of a sample and a note. What lasts to the end is closed at the last sample. */
function rhythmChanges(episodes) {
  const sampleAt = (time) => Math.min(Math.round(time * data.fs), LAST_SAMPLE);
  const notes = new Map([[0, NO_EPISODE]]);
  for (const { time, end, note } of episodes)
    notes.set(sampleAt(time), note).set(sampleAt(end), NO_EPISODE);
  return [...notes];
}

function csvOf(table) {
  const noteCell = (note) => (table.hasMarks ? `,${note}` : "");
  const line = (sample, label, odds, note) => ({
    sample,
    text: `${sample},${Number((sample / data.fs).toFixed(4))},${label},${odds}${noteCell(note)}\n`,
  });
  const blanks = data.classes.map(() => "");
  const changes = table.hasMarks ? rhythmChanges(table.episodes) : [];
  const lines = [
    ...changes.map(([sample, note]) => line(sample, RHYTHM_CHANGE, blanks, note)),
    ...table.rows.map((row) => {
      const odds = row.source === null ? blanks : table.probabilities(row);
      return line(row.sample, csvCell(labelOf(row)), odds, "");
    }),
  ].sort((a, b) => a.sample - b.sample);
  const header = ["sample", "time_s", "label", ...data.classes.map((name) => `p_${name}`)];
  return `${header.map(csvCell)}${noteCell("aux_note")}\n${lines.map(({ text }) => text).join("")}`;
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  element("a", { href, download: name }).click();
}
