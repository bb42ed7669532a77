// Connects the buttons and the mouse to the viewer, and starts it.

function connectButtons(viewer) {
  const { edits, paper } = viewer;
  const clicks = {
    undo: () => viewer.reveal(edits.undo()),
    "undo-all": () => edits.undo(Infinity),
    redo: () => viewer.reveal(edits.redo()),
    save: () => viewer.save(),
    arrived: () => edits.confirmSaved(),
    load: () => byId("file").click(),
    "start-here": () => viewer.mark(viewer.episodeChanges.start),
    "end-here": () => viewer.mark(viewer.episodeChanges.end),
    "all-leads": () => showLeads(() => true),
    "no-leads": () => showLeads(() => false),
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
      byId("paper").focus();
    };
  }
}

function connectFields(viewer) {
  for (const id of ["speed", "gain", "level", "leads"])
    byId(id).onchange = () => viewer.arrange(viewSettings());
  byId("rhythm").onchange = ({ target }) => {
    viewer.mark({
      ...viewer.episodeChanges.span,
      name: rhythms.has(target.value) ? target.value : null,
    });
    target.selectedIndex = 0;
  };
  byId("file").onchange = async ({ target }) => {
    if (target.files.length) await viewer.load(target.files[0]);
    target.value = ""; // Or the same file could not be chosen again.
  };
  byId("time").onfocus = ({ target }) => target.select();
  byId("time").onblur = ({ target }) =>
    Object.assign(target, { ariaInvalid: "false", value: clock(viewer.start) });
  byId("time").onkeydown = ({ key, target }) => {
    if (key !== "Enter") return;
    const time = parseTime(target.value.trim());
    target.ariaInvalid = String(Number.isNaN(time));
    if (Number.isNaN(time)) return;
    byId("paper").focus();
    viewer.select(time, { reach: Viewer.SAME_BEAT, centre: true });
  };
}

function connectMouse(viewer) {
  const { paper, overview } = viewer;
  const timeOf = ({ offsetX, offsetY }) => viewer.start + paper.secondsAt(offsetX, offsetY);
  paper.canvas.onclick = (event) => {
    const reach = Math.max(Viewer.SAME_BEAT, 12 / paper.x(1));
    if (timeOf(event) < data.duration) viewer.place(timeOf(event), reach, event.shiftKey);
    viewer.show();
  };
  paper.canvas.ondblclick = (event) => timeOf(event) < data.duration && viewer.add();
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
    viewer.place(overview.timeAt(offsetX, offsetY));
    viewer.centre(viewer.cursor);
  };
}

async function startViewer() {
  const viewer = new Viewer(await Table.load(data.table));
  viewer.paper.arrange(viewSettings());
  offerGains(viewer.paper.leadHeight / viewer.paper.mm);
  Object.assign(viewer, recallView());
  viewer.paper.arrange(viewSettings());
  viewer.showEdits();
  new ResizeObserver(() => viewer.arrange(viewSettings())).observe(byId("paper"));
  for (const connect of [connectButtons, connectFields, connectKeys, connectMouse]) connect(viewer);
  for (const input of ["keydown", "pointerdown"])
    addEventListener(input, () => (viewer.notice = ""), { capture: true });
}

addEventListener("unhandledrejection", ({ reason }) => {
  byId("status").textContent =
    `This page is damaged, or the browser is too old for it (${reason}).`;
});
startViewer();
