// The history of edits. The browser keeps a copy, which outlives a closed tab or a crash.
// A step is what one Undo takes back: a list of the changes that `Table.apply` takes.

const AFRESH = "afresh"; // A step that begins with this sets aside all the steps before it.

/** The steps that make the table what it is. */
function inForce(steps) {
  const from = steps.findLastIndex(([first]) => first === AFRESH);
  if (from < 0) return steps;
  return [steps[from].slice(1), ...steps.slice(from + 1)].filter((step) => step.length);
}

class Edits {
  // Version 1 states none, and lacks `together`, AFRESH and changes to episodes.
  static VERSION = 2;

  constructor(onChange) {
    this.onChange = onChange;
    this.prefix = `ecgjax:${data.name}:${data.duration}:`;
    this.key = this.prefix + data.fingerprint;
    // `together` counts the steps that Undo all has just taken back.
    Object.assign(this, { steps: [], undone: [], together: 0, saved: "[]", kept: true });
    this.restore();
    this.restored = this.current.length > 0;
    addEventListener("focus", () => {
      this.restore();
      onChange();
    });
    addEventListener("beforeunload", (event) => this.unsaved && event.preventDefault());
  }

  get current() {
    return inForce(this.steps);
  }

  get unsaved() {
    return JSON.stringify(this.current) !== this.saved;
  }

  /** A page cannot tell whether a download was refused, so only the user can call it saved. */
  get awaitsWord() {
    return this.unsaved && JSON.stringify(this.current) === this.sent;
  }

  /** Also before each change, or the same page in two tabs would overwrite the other's edits. */
  restore() {
    if (!this.kept) return; // The copy is then older than what is here.
    try {
      Object.assign(this, JSON.parse(localStorage.getItem(this.key)));
    } catch {
      this.kept = false;
    }
  }

  changed() {
    const { steps, undone, together, saved } = this;
    try {
      const copy = { version: Edits.VERSION, steps, undone, together, saved };
      localStorage.setItem(this.key, JSON.stringify(copy));
      this.kept = true;
    } catch {
      this.kept = false; // Storage is full or forbidden.
    }
    this.restored = false;
    this.onChange();
  }

  /** After Undo all, what it took back stays in the history, where Undo still reaches it. */
  make(step) {
    if (!step.length) return;
    this.restore();
    if (this.together) this.steps.push(...this.undone.slice(-this.together).reverse(), [AFRESH]);
    this.steps.push(step);
    Object.assign(this, { undone: [], together: 0 });
    this.changed();
  }

  /** Moves up to `most` steps from one list to the other, and gives the last one moved. */
  move(from, to, most) {
    const moved = from.splice(Math.max(from.length - most, 0)).reverse();
    if (!moved.length) return;
    to.push(...moved);
    this.together = most === Infinity ? moved.length : 0;
    this.changed();
    return moved.at(-1);
  }

  undo(most = 1) {
    this.restore();
    return this.move(this.steps, this.undone, most);
  }

  redo() {
    this.restore();
    return this.move(this.undone, this.steps, this.together || 1);
  }

  /** Calls `download` once the table has every edit. */
  send(download) {
    this.restore();
    this.sent = JSON.stringify(this.current);
    this.onChange();
    download();
  }

  confirmSaved() {
    this.restore();
    this.saved = this.sent;
    this.changed();
  }

  /** Puts the changes that a file holds in the place of all others. */
  load(changes) {
    this.make([AFRESH, ...changes]);
    this.saved = JSON.stringify(this.current);
    this.changed();
  }

  /** How many edits were left unsaved on pages that labelled this recording differently. */
  stranded() {
    if (!this.kept) return 0;
    return Object.keys(localStorage)
      .filter((key) => key.startsWith(this.prefix) && key !== this.key)
      .map((key) => JSON.parse(localStorage.getItem(key)))
      .filter(({ steps, saved }) => JSON.stringify(inForce(steps)) !== saved)
      .reduce((total, { steps }) => total + inForce(steps).length, 0);
  }

  describe() {
    const { length } = this.current;
    if (!length && !this.unsaved && this.stranded()) {
      return `Not shown: ${counted(this.stranded(), "unsaved edit")} of another labelling of ${data.name}`;
    }
    const made = counted(length, "edit") + (this.restored ? " restored from your last visit" : "");
    if (!this.unsaved) return length ? `${made}, saved` : "";
    if (this.awaitsWord) return `${counted(length, "edit")}. Did the download arrive?`;
    return `${made}, not saved${this.kept ? "" : ". This browser keeps no copy: save before you close"}`;
  }
}
