// Building elements and formatting numbers. Text only ever enters the page as text nodes.

const CONTROLLER = -1;
// Okabe and Ito's palette, which colour-blind readers can tell apart, and a violet for the seventh cell.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5b4a9e"];
const INK = "#17202a";
const FAINT = "#c3cad2";
const LOST = "#b34700";
const LEAK = "#c81e1e";
const PAGE = JSON.parse(document.getElementById("data").textContent);
const RESTING_SHARE = PAGE.runs[0].wiring.restingShare;

const byId = (id) => document.getElementById(id);
const showCard = (id, shown) => (byId(id).closest(".card").hidden = !shown);
const nameOf = (node) => (node === CONTROLLER ? "controller" : `BS ${node}`);
const range = (first, end) => Array.from({ length: Math.max(0, end - first) }, (_, i) => first + i);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
const smallest = (values) => values.reduce((least, value) => Math.min(least, value), Infinity);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat(Infinity)) {
    if (child || child === 0) element.append(child);
  }
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const label = (x, y, text, attributes = {}) =>
  svg("text", { x, y, "text-anchor": "middle", "dominant-baseline": "central", ...attributes }, text);

const badge = (text) => html("span", { class: "badge" }, text);

/** A table whose columns from `firstNumber` on are aligned right. A row is an array of cells. */
function table(header, rows, firstNumber, rowAttributes = () => ({})) {
  const cells = (tag, row) => row.map((cell, i) => html(tag, i >= firstNumber ? { class: "number" } : {}, cell));
  const body = rows.map((row, i) => html("tr", rowAttributes(i), cells("td", row)));
  return html("table", {}, html("thead", {}, html("tr", {}, cells("th", header))), html("tbody", {}, body));
}

/** An arrow from one point to another, each an [x, y] pair. */
function arrow([x1, y1], [x2, y2], colour, width, dashed) {
  const degrees = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  const dashes = dashed ? `${3 * width} ${2 * width}` : "none";
  const place = `translate(${x2} ${y2}) rotate(${degrees}) scale(${width})`;
  return [
    svg("line", { x1, y1, x2, y2, stroke: colour, "stroke-width": width, "stroke-dasharray": dashes }),
    svg("path", { d: "M1 0L-4 2.2V-2.2Z", fill: colour, transform: place }),
  ];
}

const whole = (value) => Math.round(value).toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 }).format;

function real(value, digits = 4) {
  if (value === null || value === undefined) return "?";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size !== 0 && (size < 1e-3 || size >= 1e4) ? rounded.toExponential().replace("e+", "e") : String(rounded);
  return text.replaceAll("-", "−"); // a line can break at a hyphen, but not at a minus sign
}

function duration(seconds) {
  if (seconds >= 1 || seconds === 0) return `${real(seconds)} s`;
  return seconds >= 1e-3 ? `${real(seconds * 1e3)} ms` : `${real(seconds * 1e6)} µs`;
}

/** Turn nat/s/Hz into Mbit/s, or nat/J/Hz into Mbit/J. */
const inMegabits = (run, nats) => (nats === null ? null : (nats * run.network.bandwidth) / Math.LN2 / 1e6);
