// The controls under View, and the browser's memory of them and of the place.

const GAINS = [2.5, 5, 10, 20, 40];
const VIEW_KEY = `ecgjax-view:${data.fingerprint}`;
const leadBoxes = [...byId("leads").querySelectorAll("input")];

function viewSettings() {
  return {
    speed: Number(byId("speed").value),
    gain: Number(byId("gain").value),
    level: byId("level").checked,
    leads: [...leadBoxes.keys()].filter((i) => leadBoxes[i].checked),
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

function showLeads(isShown) {
  leadBoxes.forEach((box, i) => (box.checked = isShown(i)));
  byId("leads").dispatchEvent(new Event("change"));
}

function rememberView({ start, cursor, anchor }) {
  try {
    const place = { start, cursor, anchor };
    localStorage.setItem(VIEW_KEY, JSON.stringify({ version: 1, place, ...viewSettings() }));
  } catch {
    // Storage is full or forbidden, and no work is lost by that.
  }
}

/** Sets the controls as they were left, and gives the place. */
function recallView() {
  let view;
  try {
    view = JSON.parse(localStorage.getItem(VIEW_KEY));
  } catch {
    // The page then opens at its start.
  }
  if (!view) return {};
  for (const id of ["speed", "gain"]) {
    const option = [...byId(id).options].find(({ value }) => Number(value) === view[id]);
    if (option) option.selected = true;
  }
  byId("level").checked = view.level;
  const leads = view.leads.filter((i) => i < leadBoxes.length);
  showLeads((i) => !leads.length || leads.includes(i));
  return view.place;
}
