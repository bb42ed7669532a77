// The page's data, and small helpers. Times are in seconds from the start of the recording.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const LAST_SAMPLE = Math.round(data.duration * data.fs) - 1;
const INK = "#1c2430";
const GREY = "#5a6675";
const FONT = "11px system-ui, sans-serif";

const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const count = (number) => number.toLocaleString("en");
const counted = (number, thing) => `${count(number)} ${thing}${number === 1 ? "" : "s"}`;

/** Strings among `children` become text, never markup. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** The position of the first item at or after `time`, among items in order of their `time`. */
function firstFrom(items, time) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].time < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

const firstAfter = (items, time) => firstFrom(items, time + 1e-6);
const between = (items, from, to) => items.slice(firstFrom(items, from), firstAfter(items, to));

/** The item nearest to `time`, if one is within `reach`. */
function nearest(items, time, reach) {
  const distance = (item) => Math.abs(item.time - time);
  return between(items, time - reach, time + reach).sort((a, b) => distance(a) - distance(b))[0];
}

/** The quantile of the values that are not NaN. */
function quantile(values, share) {
  const known = Float64Array.from(values).filter(Number.isFinite).sort();
  return known[Math.round(share * (known.length - 1))];
}

/** As h:mm:ss, with `digits` decimals. */
function clock(time, digits = 0) {
  const [whole, decimals] = time.toFixed(3).split(".");
  const two = (number) => String(Math.floor(number) % 60).padStart(2, "0");
  const text = `${Math.floor(whole / 3600)}:${two(whole / 60)}:${two(whole)}`;
  return digits ? `${text}.${decimals.slice(0, digits)}` : text;
}

/** Seconds, m:ss or h:mm:ss; NaN for anything else. */
function parseTime(text) {
  if (!/^\d+(:\d+){0,2}([.,]\d*)?$/.test(text)) return NaN;
  return text
    .replace(",", ".")
    .split(":")
    .reduce((total, part) => 60 * total + Number(part), 0);
}

/** The bytes that `packing.pack` made into `text`. */
function unpack(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

/** Clears a canvas, and gives a context that draws in CSS pixels at the screen's sharpness. */
function blankContext(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(context, { textBaseline: "middle", lineJoin: "round" });
}

function fill(context, colour, x, y, width, height) {
  context.fillStyle = colour;
  context.fillRect(x, y, width, height);
}

function write(context, text, x, y, { colour = GREY, align = "left", bold = false } = {}) {
  Object.assign(context, {
    fillStyle: colour,
    textAlign: align,
    font: bold ? `bold ${FONT}` : FONT,
  });
  context.fillText(text, x, y);
}

const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
