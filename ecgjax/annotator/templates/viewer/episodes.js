// Episodes and unreadable stretches: each has a `time`, an `end`, a `name` and a `colour`.

const rhythms = new Map(data.rhythms.map((rhythm) => [rhythm.name, rhythm])); // The gravest first.
const episodeOf = (time, end, name) => ({ ...rhythms.get(name), time, end });
const modelEpisodes = data.episodes.map((each) => episodeOf(...each));
const unreadable = data.unreadable.map(([time, end, reason]) => ({
  time,
  end,
  name: `unreadable: ${reason}`,
  colour: GREY,
}));

const reaching = (stretches, from, to) =>
  stretches.filter(({ time, end }) => time <= to && end > from);

function isModels({ time, end, name }) {
  const same = nearest(modelEpisodes, time, 1 / data.fs);
  return same?.name === name && Math.abs(same.end - end) <= 1 / data.fs;
}

/** `episodes` with a span given to the rhythm `name`, or to none if that is null. */
function marked(episodes, { time, end, name }) {
  if (end <= time) return episodes;
  const before = episodes.filter((each) => each.time < time);
  const after = episodes.filter((each) => each.end > end);
  if (before.at(-1)?.end >= time) {
    const touched = before.pop();
    if (touched.name === name) time = touched.time;
    else before.push({ ...touched, end: time });
  }
  if (after[0]?.time <= end) {
    const touched = after.shift();
    if (touched.name === name) end = touched.end;
    else after.unshift({ ...touched, time: end });
  }
  return before.concat(name ? [episodeOf(time, end, name)] : [], after);
}

/** The change that starts, at `time`, the episode that is there or else the next one. */
function startMoved(episodes, time) {
  const episode = episodes.find(({ end }) => end > time);
  if (!episode || episode.time === time) return null;
  if (episode.time < time) return { time: episode.time, end: time, name: null };
  return { time, end: episode.time, name: episode.name };
}

/** The change that ends, at `end`, the episode that is there or else the one before. */
function endMoved(episodes, end) {
  const episode = episodes.findLast(({ time }) => time < end);
  if (!episode || episode.end === end) return null;
  if (episode.end > end) return { time: end, end: episode.end, name: null };
  return { time: episode.end, end, name: episode.name };
}
