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

function describeStretch(table, stretch) {
  const { time, end, name, spelled, unreliable } = stretch;
  const lasting = end - time < 60 ? `${(end - time).toFixed(1)} s` : clock(end - time);
  const span = `${lasting} from ${clock(time, 1)} to ${clock(end, 1)}`;
  if (!spelled) return `${name}, ${span}`;
  const rate = Math.round(table.meanRate(time, end));
  const remark = isModels(stretch) ? unreliable && "an unreliable call" : "marked by you";
  return [`${name} (${spelled})`, span, rate && `mean ${rate} bpm`, remark]
    .filter(Boolean)
    .join(", ");
}

function describeSelection(table, rows, cursor) {
  if (cursor === null)
    return `Click a ${THING} to check it, use Find, or click the overview to go to any moment.`;
  let parts = [`no ${THING} here`];
  if (rows.length === 1) parts = describeRow(table, rows[0]);
  if (rows.length > 1) parts = [`${counted(rows.length, THING)} selected`];
  const stretches = reaching(table.stretches, cursor, cursor).map((each) =>
    describeStretch(table, each),
  );
  return [clock(cursor, 3), ...parts, ...stretches].filter(Boolean).join(" · ");
}
