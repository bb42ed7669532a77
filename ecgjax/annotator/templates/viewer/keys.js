// The keys, and who gets each: the viewer, or whatever has the focus.

const SCROLLING_KEYS = ["ArrowUp", "ArrowDown", "PageUp", "PageDown", "Home", "End"];

function showHelp() {
  byId("help").open = true;
  byId("help").firstElementChild.focus();
  byId("help").scrollIntoView({ block: "nearest" });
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
    "[": press("start-here"),
    "]": press("end-here"),
    "?": showHelp,
    Escape: () => byId("paper").focus(),
    "+": () => changeGain(1),
    "=": () => changeGain(1),
    "-": () => changeGain(-1),
  };
  // By position too, since some keyboards give digits only with Shift.
  const digit = /^[1-9]$/.test(key) ? key : /^Digit([1-9])$/.exec(code)?.[1];
  const label = byId("labels").children[digit - 1];
  return named[key] ?? (label && (() => label.click()));
}

/** The time box keeps its typing and undo, an open list all keys, and the summary its scrolling. */
function isForTarget({ target, key, ctrlKey, metaKey }) {
  const isSave = (ctrlKey || metaKey) && key.toLowerCase() === "s";
  if (target === byId("time")) return !isSave && key !== "Escape";
  if (CSS.supports("selector(:open)") && target.matches("select:open")) return true;
  return SCROLLING_KEYS.includes(key) && target.matches("aside, aside *");
}

function connectKeys(viewer) {
  addEventListener("keydown", (event) => {
    const action = !isForTarget(event) && !event.altKey && keyAction(viewer, event);
    if (!action) return;
    event.preventDefault();
    // A list that was closed keeps the focus, and would take the key too.
    if (event.target.matches("select, aside, aside *")) byId("paper").focus();
    action();
  });
}
