// What holds for a whole run: its headline, traffic matrix and overhead.

const steadyRate = (summary) => bitRate(summary.steady_bit_per_s ?? summary.signalling_bit_per_s); // format 2 has only the second

/** A setting as --set takes it. A table's entries get dotted names. */
function assignmentsOf([name, value]) {
  if (value?.constructor === Object) return Object.entries(value).flatMap(([key, entry]) => assignmentsOf([`${name}.${key}`, entry]));
  const shown = (each) => (typeof each === "number" && each >= 1e5 ? each.toExponential().replace("e+", "e") : each);
  const item = (each) => (Array.isArray(each) ? `[${each.map(shown)}]` : shown(each));
  return [`${name} = ${[value].flat().map(item).join(",")}`];
}

const extentText = (values, format) => distinct([smallest(values), largest(values)].map(format)).join(" to ");

/** Say how a run stands to the minimum rates, unless it meets them or no run on the page has any. */
function constraintRemark({ network, summary }) {
  if (network.minRates) return summary.floors_met === false && "misses minimum rates";
  return RUNS.some((run) => run.network.minRates) && "ignores the minimum rates";
}

function problemText(run) {
  const { antennas, serving, userAntennas, streams, minRates } = run.network;
  const stations = `${extentText(antennas, whole)} antenna${largest(antennas) > 1 ? "s" : ""} per BS`;
  const users = counted(serving.length, "user") + (userAntennas > 1 ? ` with ${userAntennas} antennas and ${counted(streams, "stream")} each` : "");
  const constraint = minRates && `minimum rate ${extentText(minRates, (rate) => real(inMegabits(run, rate)))} Mbit/s`;
  return [counted(antennas.length, "cell"), stations, users, constraint, constraintRemark(run)].filter(Boolean);
}

function thinningText({ exchanges: { number }, exchangeCount, time }) {
  const starts = number.filter((each, row) => each !== number[row - 1] + 1);
  const ends = number.filter((each, row) => each !== number[row + 1] - 1);
  const stretches = time ? `: ${inWords(starts.map((start, n) => distinct([start, ends[n]]).map(whole).join("–")), 5)}` : "";
  const kept = `${whole(number.length)} of its ${whole(exchangeCount)} ${time ? "slots" : "exchanges"}`;
  return `This run is long, so the replay is thinned to ${kept}${stretches}. All totals count every message.`;
}

function showHeadline(run) {
  const { summary, options, exchanges, exchangeCount, time } = run;
  const settings = Object.entries(options).flatMap(([name, value]) => (name === "own" ? Object.entries(value) : [[name, value]]).flatMap(assignmentsOf));
  const scheme = `scheme ${summary.scheme}${run.name === summary.scheme ? "" : ` (${run.name})`}`;
  byId("setting").replaceChildren(...[scheme, ...problemText(run), ...settings].flatMap((text, n) => [n ? " · " : "", html("span", {}, text)]));
  const { signalling } = summary.traffic;
  const figures = [
    ["efficiency", "efficiency", `${real(summary.ee_bit_per_j / 1e6, 5)} Mbit/J`],
    ["rounds", summary.converged ? "rounds" : "rounds (not converged)", whole(summary.rounds)],
    ["messages", "messages", whole(signalling.messages)],
    ["headers", "bits with headers", whole(signalling.bits_with_headers)],
    ["bits", "payload bits", whole(signalling.bits)],
  ];
  if (time) figures.splice(1, Infinity, ["rate", "signalling with headers", steadyRate(summary)]);
  if ("coordination_time_s" in summary) figures.push(["time", "coordination time", duration(summary.coordination_time_s)]);
  byId("headline").replaceChildren(
    ...figures.map(([key, name, value]) => html("div", {}, html("dt", {}, name), html("dd", { id: `total-${key}` }, value))),
  );
  byId("thinned").hidden = exchanges.number.length >= exchangeCount;
  byId("thinned").textContent = thinningText(run);
}

function drawMatrix({ pairs, network }) {
  const nodes = range(CONTROLLER, network.antennas.length);
  const [margin, side] = [70, 330];
  const cell = side / nodes.length;
  const at = (node) => margin + cell * (node + 1);
  const most = largest(pairs.map((pair) => pair.bits)) || 1;
  const squares = pairs.map(({ sender, receiver, bits, messages }) => [
    svg(
      "rect",
      { x: at(receiver), y: at(sender), width: cell * 0.97, height: cell * 0.97, fill: PALETTE[0], "fill-opacity": 0.08 + (0.5 * bits) / most },
      svg("title", {}, `${nameOf(sender)} → ${nameOf(receiver)}: ${counted(bits, "bit")} in ${counted(messages, "message")}`),
    ),
    cell > 40 && label(at(receiver) + cell / 2, at(sender) + cell / 2, compact(bits), { "font-size": Math.min(17, cell / 3.2) }),
  ]);
  const names = nodes.filter((node) => (node + 1) % Math.ceil(nodes.length / 10) === 0).map((node) => {
    const name = node === CONTROLLER ? "C" : cell > 40 ? nameOf(node) : String(node);
    return [label(at(node) + cell / 2, margin - 14, name), label(margin - 8, at(node) + cell / 2, name, { "text-anchor": "end" })];
  });
  const frame = svg("rect", { x: margin - 1, y: margin - 1, width: side, height: side, fill: "none", stroke: FAINT });
  const titles = [
    label(margin + side / 2, 28, "receiver", { "font-weight": 650 }),
    label(0, 0, "sender", { transform: `translate(10 ${margin + side / 2}) rotate(-90)`, "font-weight": 650 }),
  ];
  const size = { viewBox: `0 14 ${margin + side + 4} ${margin + side - 10}`, "font-size": 15, role: "img", "aria-label": "Traffic matrix" };
  byId("matrix").replaceChildren(svg("svg", size, frame, squares, names, titles));
}

/** The paper's count stands only beside a scheme that it describes. */
function showOverhead({ summary, network, says }) {
  const { signalling } = summary.traffic;
  const rows = [
    ["measured on the links", html("b", { id: "measured-reals" }, whole(signalling.reals))],
    ...Object.entries(signalling.by_kind).filter(([, reals]) => reals).map(([kind, reals]) => [html("small", {}, `of which ${kind}`), whole(reals)]),
  ];
  byId("overhead-title").textContent = says.onPapersCount ? "The paper's overhead and the measured one" : "Signalling overhead";
  if (!says.onPapersCount) return byId("overhead").replaceChildren(table(["", "reals"], rows, 1));
  const formula = ["the paper: κ₁(3κ₂N + K + 1)", html("b", { id: "formula-reals" }, whole(signalling.paper_formula_reals))];
  const perStep = real(summary.rounds / (summary.outer_steps || 1));
  const sizes = `N = ${network.serving.length} and K = ${network.antennas.length}`;
  const symbols = `Here κ₁ = ${counted(summary.outer_steps, "outer step")}, κ₂ = ${perStep} rounds in each on average, ${sizes}.`;
  byId("overhead").replaceChildren(table(["", "reals"], [formula, ...rows], 1), html("p", {}, symbols), html("p", {}, says.onPapersCount));
}
