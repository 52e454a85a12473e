// Line and bar charts, drawn at the size of their box.

/** Round tick values between two numbers. */
function ticksBetween(low, high, count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  return range(Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9) + 1).map((n) => n * step);
}

/** An axis is {label, low, high}, and may have `log`, `whole`, `ticks` and `format`. */
function scaleOf(axis, fromPixel, toPixel, tickCount) {
  const warp = axis.log ? Math.log10 : (value) => value;
  const finite = Number.isFinite(axis.low) && Number.isFinite(axis.high);
  const low = finite ? warp(axis.low) : 0;
  const flat = !finite || warp(axis.high) - low <= 1e-9 * Math.abs(low);
  const high = flat ? low + (Math.abs(low) * 0.01 || 1) : warp(axis.high);
  const scale = (value) => fromPixel + ((warp(value) - low) / (high - low)) * (toPixel - fromPixel);
  const ticks = ticksBetween(low, high, tickCount).filter((t) => !(axis.log || axis.whole) || Number.isInteger(t));
  scale.ticks = axis.ticks ?? ticks.map((tick) => (axis.log ? 10 ** tick : tick));
  scale.pixels = [fromPixel, toPixel];
  scale.format = axis.format ?? ((value) => real(value, 6));
  return scale;
}

/** Draw the axes into `box`, then whatever `marks(x, y)` returns. */
function drawChart(box, xAxis, yAxis, marks) {
  const em = parseFloat(getComputedStyle(box).fontSize) * 0.82;
  const [width, height] = [Math.max(box.clientWidth, 14 * em), Math.max(box.clientHeight, 8 * em)];
  const [top, bottom] = [em * 0.8, height - 3 * em];
  const y = scaleOf(yAxis, bottom, top, Math.min(5.5, (bottom - top) / em / 1.3));
  const left = em * (2.2 + 0.58 * largest([2, ...y.ticks.map((tick) => y.format(tick).length)]));
  const xTo = (right) => scaleOf(xAxis, left, right, Math.max(3, (width - left) / em / 4));
  const roomFor = (scale) => 0.33 * em * largest([3, ...scale.ticks.map((tick) => scale.format(tick).length)]);
  const right = width - roomFor(xTo(width)); // the last tick may stand at the very end
  const x = xTo(right);
  const picture = svg(
    "svg",
    { width, height, role: "img", "aria-label": `${yAxis.label} against ${xAxis.label}` },
    y.ticks.map((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      label(left - em * 0.4, y(tick), y.format(tick), { class: "axis", "text-anchor": "end" }),
    ]),
    x.ticks.map((tick) => label(x(tick), bottom + em, x.format(tick), { class: "axis" })),
    svg("line", { x1: left, x2: right, y1: bottom, y2: bottom, stroke: FAINT }),
    label((left + right) / 2, height - em * 0.7, xAxis.label),
    label(0, 0, yAxis.label, { transform: `translate(${em * 0.6} ${(top + bottom) / 2}) rotate(-90)` }),
    marks(x, y),
  );
  box.replaceChildren(picture);
}

const pathOf = (points, x, y) => points.map(([a, b]) => `${x(a).toFixed(1)},${y(b).toFixed(1)}`).join(" ");
const curve = (points, x, y, stroke, width = 2.5) =>
  svg("polyline", { points: pathOf(points, x, y), fill: "none", stroke, "stroke-width": width, "stroke-linejoin": "round" });
const levelLine = (value, x, y, stroke) =>
  svg("line", { class: "level", x1: x.pixels[0], x2: x.pixels[1], y1: y(value), y2: y(value), stroke, "stroke-width": 1.8, "stroke-dasharray": "6 4" });
const dot = (point, x, y, fill) => point && svg("circle", { cx: x(point[0]), cy: y(point[1]), r: 5, fill });

/** The whole curve faintly, and in colour as far as the row `now`: a restart shares its round with the row before. */
function curveUpTo(points, now, x, y, colour = PALETTE[0]) {
  const past = points.filter(([, , row]) => row <= now);
  return [curve(points, x, y, FAINT, 1.5), curve(past, x, y, colour), dot(past.at(-1), x, y, colour)];
}

/** Bars, with an outline up to each of `limits` if those are given. */
function drawBars(box, xLabel, yAxis, values, colours, limits) {
  const every = Math.ceil(values.length / (box.clientWidth > 260 ? 12 : 8));
  const ticks = range(0, values.length).filter((i) => i % every === 0);
  drawChart(box, { label: xLabel, low: -0.5, high: values.length - 0.5, ticks }, yAxis, (x, y) => {
    const bar = (i, value, look) =>
      svg("rect", { x: x(i - 0.35), width: x(0.7) - x(0), y: y(value), height: y(0) - y(value), ...look });
    return values.map((value, i) => [
      value !== null && bar(i, value, { fill: colours[i] }),
      limits && bar(i, limits[i], { class: "limit", fill: "none", stroke: "#39434e", "stroke-width": values.length > 16 ? 0.4 : 1.2, "stroke-dasharray": "4 3" }),
      value !== null && values.length <= 6 && label(x(i), y(value) - 10, real(Number(value.toFixed(2)), x(1) - x(0) < 34 ? 2 : 3), { class: "halo" }),
    ]);
  });
}
