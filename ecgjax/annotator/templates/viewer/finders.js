// The kinds of thing that a key or a button finds. Each has `items()`, in order of their time.

const ECTOPIC = ["S", "V"];

function makeFinders(table) {
  const pauses = () => table.beats.filter((_, i) => table.intervals[i] >= data.pauseSeconds);
  const others = [
    { name: "Episode", key: "e", always: data.namesRhythms, items: () => table.episodes },
    ...data.rhythms.map(({ name, spelled, colour }) => ({
      name: data.classes.includes(name) ? `${name} episode` : name,
      spelled,
      colour,
      items: () => table.episodes.filter((episode) => episode.name === name),
    })),
    {
      name: "Doubtful",
      key: "d",
      always: true,
      items: () => table.rows.filter((row) => row.doubtful),
    },
    { name: "Pause", key: "p", items: pauses },
    { name: "Unreadable", key: "u", items: () => unreadable },
  ];
  const classes = data.classes
    .map((name, i) => ({
      name,
      colour: data.colours[i],
      always: ECTOPIC.includes(name),
      items: () => table.members[i],
    }))
    .filter((finder, i) => finder.always || i !== table.usual);
  // A class takes the first free letter of its name, and the shortest names choose first.
  const taken = new Set([...(data.windowSeconds ? [] : ["a"]), ...others.map(({ key }) => key)]);
  for (const finder of [...classes].sort((a, b) => a.name.length - b.name.length)) {
    finder.key = finder.name
      .toLowerCase()
      .match(/[a-z]/g)
      ?.find((letter) => !taken.has(letter));
    taken.add(finder.key);
  }
  return [...classes, ...others];
}

/** A pair of buttons, and a function that brings their count up to date. */
function finderButtons(finder, find) {
  const key = finder.key?.toUpperCase();
  const what = finder.spelled ? `episode of ${finder.name}: ${finder.spelled}` : finder.name;
  const button = (word, direction, shortcut, ...children) =>
    element(
      "button",
      {
        title: `${word} ${what}${key ? ` (${shortcut})` : ""}`,
        onclick: () => find(finder, direction),
      },
      ...children,
    );
  const number = element("span");
  const name = element(
    "b",
    { style: `color: ${finder.colour ?? INK}` },
    shortened(finder.name, 18),
  );
  const previous = button("Previous", -1, `Shift+${key}`, "‹");
  const next = button(
    "Next",
    1,
    key,
    name,
    " ",
    number,
    " ",
    key ? element("kbd", {}, key) : "",
    " ›",
  );
  const group = element("span", { className: "group" }, previous, next);
  const update = () => {
    const total = finder.items().length;
    number.textContent = count(total);
    previous.disabled = next.disabled = !total;
    group.hidden = !total && !finder.always;
  };
  return { group, update };
}
