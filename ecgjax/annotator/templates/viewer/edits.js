// The history of edits. The browser keeps a copy, which outlives a closed tab or a crash.
// A step is what one Undo takes back: a list of the changes that `Table.apply` takes.

class Edits {
  constructor(onChange) {
    this.onChange = onChange;
    this.prefix = `ecgjax:${data.name}:${data.duration}:`;
    this.key = this.prefix + data.fingerprint;
    Object.assign(this, { steps: [], undone: [], saved: "[]", kept: true });
    this.restore();
    this.restored = this.steps.length > 0;
    addEventListener("focus", () => {
      this.restore();
      onChange();
    });
    addEventListener("beforeunload", (event) => this.unsaved && event.preventDefault());
  }

  get unsaved() {
    return JSON.stringify(this.steps) !== this.saved;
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
    const { steps, undone, saved } = this;
    try {
      localStorage.setItem(this.key, JSON.stringify({ steps, undone, saved }));
      this.kept = true;
    } catch {
      this.kept = false; // Storage is full or forbidden.
    }
    this.restored = false;
    this.onChange();
  }

  make(step) {
    if (!step.length) return;
    this.restore();
    this.steps.push(step);
    this.undone = [];
    this.changed();
  }

  /** Moves up to `most` steps from one list to the other, and gives the last one moved. */
  move(from, to, most) {
    const moved = from.splice(Math.max(from.length - most, 0)).reverse();
    to.push(...moved);
    if (moved.length) this.changed();
    return moved.at(-1);
  }

  undo(most = 1) {
    this.restore();
    return this.move(this.steps, this.undone, most);
  }

  redo() {
    this.restore();
    return this.move(this.undone, this.steps, 1);
  }

  /** Calls `download` once the table has every edit. */
  save(download) {
    this.restore();
    this.onChange();
    download();
    this.saved = JSON.stringify(this.steps);
    this.changed();
  }

  /** How many edits were left unsaved on pages that labelled this recording differently. */
  stranded() {
    if (!this.kept) return 0;
    return Object.keys(localStorage)
      .filter((key) => key.startsWith(this.prefix) && key !== this.key)
      .map((key) => JSON.parse(localStorage.getItem(key)))
      .filter(({ steps, saved }) => JSON.stringify(steps) !== saved)
      .reduce((total, { steps }) => total + steps.length, 0);
  }

  describe() {
    if (!this.steps.length && !this.unsaved && this.stranded()) {
      return `Not shown: ${counted(this.stranded(), "unsaved edit")} of another labelling of ${data.name}`;
    }
    const made =
      counted(this.steps.length, "edit") + (this.restored ? " restored from your last visit" : "");
    if (!this.unsaved) return this.steps.length ? `${made}, saved to your downloads` : "";
    return `${made}, not saved${this.kept ? "" : ". This browser keeps no copy: save before you close"}`;
  }
}
