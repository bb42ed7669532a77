// Connects the keys, the buttons and the mouse to the viewer, and starts it.

const GAINS = [2.5, 5, 10, 20, 40];

function viewSettings() {
  const boxes = [...byId("leads").querySelectorAll("input")];
  return {
    speed: Number(byId("speed").value),
    gain: Number(byId("gain").value),
    level: byId("level").checked,
    leads: [...boxes.keys()].filter((i) => boxes[i].checked),
  };
}

/** Starts at the standard 10 mm/mV, unless a beat would not fit or would be too small to read. */
function offerGains(leadMm) {
  const plausible = data.trace.heights.filter((height) => height > 0.05 && height < 20);
  const isMillivolts = plausible.length > 0;
  const height = quantile(isMillivolts ? plausible : data.trace.heights, 0.75);
  const unit = isMillivolts ? 1 : Number(`1e${Math.floor(Math.log10(height / 0.4))}`);
  const options = GAINS.map(
    (mm) => new Option(`${mm} mm/${isMillivolts ? "mV" : `${unit} units`}`, mm / unit),
  );
  const fits = (mm) => (mm * height) / unit <= (mm > 10 ? Math.min(12, leadMm) : 1.1 * leadMm);
  byId("gain").append(...options);
  byId("gain").selectedIndex = Math.max(GAINS.findLastIndex(fits), 0);
}

function changeGain(by) {
  byId("gain").selectedIndex = clamp(byId("gain").selectedIndex + by, 0, GAINS.length - 1);
  byId("gain").dispatchEvent(new Event("change"));
}

/** Seconds, m:ss or h:mm:ss; NaN for anything else. */
function parseTime(text) {
  if (!/^\d+(:\d+){0,2}([.,]\d*)?$/.test(text)) return NaN;
  return text
    .replace(",", ".")
    .split(":")
    .reduce((total, part) => 60 * total + Number(part), 0);
}

function connectButtons(viewer) {
  const { edits, paper } = viewer;
  const clicks = {
    undo: () => viewer.reveal(edits.undo()),
    "undo-all": () => edits.undo(Infinity),
    redo: () => viewer.reveal(edits.redo()),
    save: () => viewer.save(),
    add: () => viewer.add(),
    delete: () => viewer.remove(),
    earlier: () => viewer.scrollBy(-paper.seconds),
    later: () => viewer.scrollBy(paper.seconds),
  };
  for (const [id, action] of Object.entries(clicks)) byId(id).onclick = action;
  [...byId("labels").children].forEach((button, i) => (button.onclick = () => viewer.relabel(i)));
  for (const link of document.querySelectorAll("[data-time]")) {
    link.onclick = () => {
      viewer.select(Number(link.dataset.time), { centre: true });
      byId("paper").scrollIntoView({ block: "nearest" });
    };
  }
  for (const id of ["speed", "gain", "level", "leads"]) {
    byId(id).onchange = ({ target }) => {
      target.blur(); // Gives the keys back to the paper.
      viewer.arrange(viewSettings());
    };
  }
  byId("time").onfocus = ({ target }) => target.select();
  byId("time").onblur = ({ target }) => (target.ariaInvalid = "false");
  byId("time").onkeydown = ({ key, target }) => {
    if (key !== "Enter") return;
    const time = parseTime(target.value.trim());
    target.ariaInvalid = String(Number.isNaN(time));
    if (Number.isNaN(time)) return;
    target.blur();
    viewer.select(time, { reach: Viewer.SAME_BEAT, centre: true });
  };
}

/** What a key does, if anything. */
function keyAction(viewer, { key, code, shiftKey, ctrlKey, metaKey }) {
  const press = (id) => () => byId(id).click();
  const letter = key.toLowerCase();
  if (ctrlKey || metaKey)
    return { z: press(shiftKey ? "redo" : "undo"), y: press("redo"), s: press("save") }[letter];
  const finder = viewer.finders.find((finder) => finder.key === letter);
  if (finder) return () => viewer.find(finder, shiftKey ? -1 : 1);
  const named = {
    ArrowLeft: () => viewer.step(-1, shiftKey),
    ArrowRight: () => viewer.step(1, shiftKey),
    ArrowUp: () => viewer.scrollBy(-viewer.paper.lineSeconds),
    ArrowDown: () => viewer.scrollBy(viewer.paper.lineSeconds),
    PageUp: press("earlier"),
    PageDown: press("later"),
    Home: () => viewer.scrollTo(0),
    End: () => viewer.scrollTo(data.duration),
    Delete: press("delete"),
    Backspace: press("delete"),
    a: press("add"),
    A: press("add"),
    "+": () => changeGain(1),
    "=": () => changeGain(1),
    "-": () => changeGain(-1),
  };
  // By position too, since some keyboards give digits only with Shift.
  const digit = /^[1-9]$/.test(key) ? key : /^Digit([1-9])$/.exec(code)?.[1];
  const label = byId("labels").children[digit - 1];
  return named[key] ?? (label && (() => label.click()));
}

function connectKeys(viewer) {
  addEventListener("keydown", (event) => {
    const isTyping = event.target.matches("#time, select") && !event.ctrlKey && !event.metaKey;
    const action = !isTyping && !event.altKey && keyAction(viewer, event);
    if (!action) return;
    event.preventDefault();
    action();
  });
}

function connectMouse(viewer) {
  const { paper, overview } = viewer;
  paper.canvas.onclick = ({ offsetX, offsetY, shiftKey }) => {
    const time = viewer.start + paper.secondsAt(offsetX, offsetY);
    viewer.select(time, { reach: Math.max(Viewer.SAME_BEAT, 12 / paper.x(1)), extend: shiftKey });
  };
  paper.canvas.ondblclick = () => viewer.add();
  let turned = 0; // A touchpad sends many small turns.
  paper.canvas.onwheel = (event) => {
    if (event.ctrlKey || paper.seconds >= data.duration) return;
    event.preventDefault();
    turned += (event.deltaY + event.deltaX) * (event.deltaMode ? 40 : 1);
    if (Math.abs(turned) < 50) return;
    viewer.scrollBy(Math.sign(turned) * paper.lineSeconds);
    turned = 0;
  };
  overview.canvas.onpointerdown = overview.canvas.onpointermove = ({
    buttons,
    offsetX,
    offsetY,
    pointerId,
  }) => {
    if (buttons !== 1) return;
    overview.canvas.setPointerCapture(pointerId);
    viewer.select(overview.timeAt(offsetX, offsetY), { centre: true });
  };
}

async function startViewer() {
  const viewer = new Viewer(await Table.load(data.table));
  viewer.paper.arrange(viewSettings());
  offerGains(viewer.paper.leadHeight / viewer.paper.mm);
  viewer.paper.arrange(viewSettings());
  viewer.showEdits();
  new ResizeObserver(() => viewer.arrange(viewSettings())).observe(byId("paper"));
  for (const connect of [connectButtons, connectKeys, connectMouse]) connect(viewer);
}

addEventListener("unhandledrejection", ({ reason }) => {
  byId("status").textContent =
    `This page is damaged, or the browser is too old for it (${reason}).`;
});
startViewer();
