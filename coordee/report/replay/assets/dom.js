// Building elements. Text only ever enters the page as text nodes.

const CONTROLLER = -1;
// Okabe and Ito's palette, which colour-blind readers can tell apart, and a violet for the seventh cell.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5b4a9e"];
const INK = "#17202a";
const FAINT = "#c3cad2";
const HIGHLIGHT = "#ffd84d";
const LOST = "#b34700";
const INTERFERENCE = "#c81e1e";
const PAGE = JSON.parse(document.getElementById("data").textContent);
const RESTING_SHARE = PAGE.runs[0].wiring.restingShare;

const byId = (id) => document.getElementById(id);
const showCard = (id, shown) => (byId(id).closest(".card").hidden = !shown);
const range = (first, end) => Array.from({ length: Math.max(0, end - first) }, (_, i) => first + i);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const distinct = (values) => [...new Set(values)];
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
const smallest = (values) => values.reduce((least, value) => Math.min(least, value), Infinity);

const polar = (radius, angle, [x, y] = [0, 0]) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)];
const between = ([x1, y1], [x2, y2], share) => [x1 + (x2 - x1) * share, y1 + (y2 - y1) * share];
const distance = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);
const bearing = ([x1, y1], [x2, y2]) => Math.atan2(y2 - y1, x2 - x1);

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

/** An arrow along a line of [x, y] points. */
function arrow(points, colour, width, dashed) {
  const place = `translate(${points.at(-1)}) rotate(${(bearing(...points.slice(-2)) * 180) / Math.PI}) scale(${width})`;
  const dashes = dashed ? `${3 * width} ${2 * width}` : "none";
  return [
    svg("polyline", { class: "arrow", points: points.join(" "), fill: "none", stroke: colour, "stroke-width": width, "stroke-dasharray": dashes }),
    svg("path", { d: "M1 0L-4 2.2V-2.2Z", fill: colour, transform: place }),
  ];
}
