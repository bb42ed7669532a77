// The sentence that says what is selected.

function describeRow(table, row) {
  const place = row.classes.map((i) => {
    const members = table.members[i];
    return `${data.classes[i]} ${count(firstFrom(members, row.time) + 1)} of ${count(members.length)}`;
  });
  const interval = data.windowSeconds ? NaN : table.intervals[firstFrom(table.beats, row.time)];
  const odds = table
    .probabilities(row)
    .map((p, i) => ({ p, text: `${data.classes[i]} ${p.toFixed(2)}` }))
    .sort((a, b) => b.p - a.p)
    .filter(({ p }, rank) => rank === 0 || (rank < 4 && p >= 0.005));
  return [
    place.join(", ") || "no label",
    interval &&
      `${Math.round(1000 * interval)} ms after the last (${Math.round(60 / interval)} bpm)`,
    odds.length ? `model: ${odds.map(({ text }) => text).join(", ")}` : "added by you",
    row.doubtful && "doubtful",
    row.edited && odds.length && "labelled by you",
  ];
}

function describeStretch({ time, end, name }) {
  return `${name}, ${end - time < 60 ? `${(end - time).toFixed(1)} s` : clock(end - time)} from ${clock(time)}`;
}

function describeSelection(table, rows, cursor) {
  if (cursor === null)
    return `Click a ${THING} to check it, use Find, or click the overview to go to any moment.`;
  let parts = [`no ${THING} here`];
  if (rows.length === 1) parts = describeRow(table, rows[0]);
  if (rows.length > 1) parts = [`${counted(rows.length, THING)} selected`];
  const stretches = stretchesIn(cursor, cursor).map(describeStretch);
  return [clock(cursor, 3), ...parts, ...stretches].filter(Boolean).join(" · ");
}
