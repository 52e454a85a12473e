// What holds for a whole run: its headline, traffic matrix and overhead, and the comparison of runs.

const bitRate = (bits) => (bits >= 1e6 ? `${real(bits / 1e6, 3)} Mbit/s` : `${real(bits / 1e3, 3)} kbit/s`);

const steadyRate = (summary) => bitRate(summary.steady_bit_per_s ?? summary.signalling_bit_per_s); // format 2 has only the second

/** A setting as --set takes it. A table's entries get dotted names. */
function assignmentsOf([name, value]) {
  if (value?.constructor === Object) return Object.entries(value).flatMap(([key, entry]) => assignmentsOf([`${name}.${key}`, entry]));
  const shown = (each) => (typeof each === "number" && each >= 1e5 ? each.toExponential().replace("e+", "e") : each);
  const item = (each) => (Array.isArray(each) ? `[${each.map(shown)}]` : shown(each));
  return [`${name} = ${[value].flat().map(item).join(",")}`];
}

function tellHeadline({ summary, network, options, exchanges, exchangeCount, time }) {
  const sizes = [counted(network.antennas.length, "cell"), counted(network.serving.length, "user")];
  const settings = Object.entries(options).flatMap(([name, value]) => (name === "own" ? Object.entries(value) : [[name, value]]).flatMap(assignmentsOf));
  byId("setting").textContent = [`scheme ${summary.scheme}`, ...sizes, ...settings].join(" · ");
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
  byId("thinned").textContent =
    `This run is long, so the replay is thinned to ${time ? "the first " : ""}${whole(exchanges.number.length)} of its ` +
    `${whole(exchangeCount)} ${time ? "slots" : "exchanges"}. All totals count every message.`;
}

function drawMatrix({ links, network }) {
  const nodes = range(CONTROLLER, network.antennas.length);
  const [margin, side] = [70, 330];
  const cell = side / nodes.length;
  const at = (node) => margin + cell * (node + 1);
  const most = largest(links.map((link) => link.bits)) || 1;
  const squares = links.map(({ sender, receiver, bits, messages }) => [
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

function tellOverhead({ summary, network, options }) {
  const { signalling } = summary.traffic;
  const [cells, users] = [network.antennas.length, network.serving.length];
  const rows = [
    ["the paper: κ₁(3κ₂N + K + 1)", html("b", { id: "formula-reals" }, whole(signalling.paper_formula_reals))],
    ["measured on the links", html("b", { id: "measured-reals" }, whole(signalling.reals))],
    ...Object.entries(signalling.by_kind).filter(([, reals]) => reals).map(([kind, reals]) => [html("small", {}, `of which ${kind}`), whole(reals)]),
  ];
  const perStep = real(summary.rounds / (summary.outer_steps || 1));
  const symbols = `Here κ₁ = ${counted(summary.outer_steps, "outer step")}, κ₂ = ${perStep} rounds in each on average, N = ${users} and K = ${cells}.`;
  const star = options.topology !== "mesh" && options.report_users === undefined && options.neighbours === undefined;
  const reason =
    "mu2" in signalling.by_kind
      ? "The formula counts each quantity once, as if all could hear it. A link joins two nodes, so every BS that " +
        "needs a value gets its own copy, and each outer step also exchanges once at its start." +
        (star ? ` A round in a star carries 3KN + K = ${whole(3 * cells * users + cells)} reals, not 3N = ${whole(3 * users)}.` : "")
      : "The formula describes the paper's protocol, for this many rounds. This scheme sends other quantities.";
  byId("overhead").replaceChildren(table(["", "reals"], rows, 1), html("p", {}, symbols), html("p", {}, reason));
}

const MARKS = ["●", "■", "▲", "◆", "▼", "✚", "✖", "★"];
const colourOfRun = (index) => PAGE.colours[index % PAGE.colours.length];

function meanAgesOf({ channel_age_s: channels, information_age_s: oldest }) {
  if (channels === undefined) return { "oldest news": duration(oldest) };
  return { "channel age": duration(channels), "price age": oldest > channels + 1e-12 ? duration(oldest) : "–" };
}

function costsOf({ summary, time }) {
  const { signalling } = summary.traffic;
  if (time) return { messages: whole(signalling.messages), "with headers": steadyRate(summary), ...meanAgesOf(summary) };
  const counts = { rounds: summary.rounds, messages: signalling.messages, "with headers": signalling.bits_with_headers, "payload bits": signalling.bits };
  const seconds = "coordination_time_s" in summary ? duration(summary.coordination_time_s) : "";
  return { ...Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, whole(count)])), time: seconds };
}

function tellComparison(runs, chosen, choose) {
  const rows = runs.map((run, i) => {
    const { summary } = run;
    const button = html("button", { "aria-pressed": run === chosen, title: summary.scheme }, summary.scheme);
    button.addEventListener("click", () => choose(run));
    const silent = !run.time && !summary.traffic.signalling.bits;
    const mark = html("b", { style: `color: ${colourOfRun(i)}` }, `${silent ? "╍" : MARKS[i % MARKS.length]} `);
    return [[mark, button, summary.yardstick && badge("yardstick")], (summary.ee_bit_per_j / 1e6).toFixed(4), ...Object.values(costsOf(run))];
  });
  byId("schemes").replaceChildren(table(["scheme", "Mbit/J", ...Object.keys(costsOf(chosen))], rows, 1));
}

function drawRace(runs, chosen) {
  const width = (i) => (runs[i] === chosen ? 3.5 : 1.6);
  byId("race-title").textContent = "Best efficiency so far; dashed, schemes that send nothing";
  const curves = runs.map((run) => run.curve.bits.map((bits, i) => [bits, inMegabits(run, run.curve.efficiency[i])]));
  const spent = curves.flat().filter(([bits]) => bits > 0);
  const xAxis = { label: "signalling with headers (bits)", log: true, format: compact, ...extentOf(spent, 0) };
  const yExtent = extentOf([...spent, ...curves.map((points) => points.at(-1))].filter(([, value]) => value !== null), 1);
  drawChart(byId("race"), xAxis, { label: "Mbit/J", ...yExtent }, (x, y) =>
    curves.map((points, i) => {
      const [bits, answer] = points.at(-1);
      if (!bits) return levelLine(answer, x, y, colourOfRun(i));
      const mark = label(x(bits), y(answer), MARKS[i % MARKS.length], { class: "mark", style: `fill: ${colourOfRun(i)}`, "font-size": "1.4em" });
      return [curve(points.filter(([b, value]) => b > 0 && value !== null), x, y, colourOfRun(i), width(i)), mark];
    }),
  );
}
