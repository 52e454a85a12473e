// The charts that move with the replay.

/** A round, a value and the row, for the chosen rows of the exchanges. */
function byRound({ round }, values, chosen = () => true) {
  return round.flatMap((at, row) => (values[row] !== null && chosen(row) ? [[at, values[row], row]] : []));
}

const extentOf = (points, axis) => {
  const values = points.map((point) => point[axis]);
  return { low: smallest(values), high: largest(values) };
};

const roundAxis = (run, points) => ({ label: run.time ? "slot" : "round", whole: true, format: whole, ...extentOf(points, 0) });

function drawRoundChart(run, box, points, yLabel, now, yExtent = extentOf(points, 1), level = null) {
  drawChart(box, roundAxis(run, points), { label: yLabel, ...yExtent }, (x, y) => [level && levelLine(level, x, y, INK), curveUpTo(points, now, x, y)]);
}

/** The controller's η, or without one the first BS's. */
const etaOf = ({ exchanges: { notes } }) => notes.eta ?? notes.eta_bs0;

const NOTED_AT_BS = /^(.*)_bs(\d+)$/s;
const NOTES_SHOWN_ELSEWHERE = ["eta", "g", "f", "eta_low", "eta_high", "estimated_ee"];
const NOTE_NAMES = new Map([
  ["g", "G"],
  ["estimated_ee", "efficiency"],
  ["eta_low", "lower η"],
  ["eta_high", "upper η"],
  ["floor_share", "least share of a minimum rate (capped at 1)"],
]);
const MOST_NOTE_CHARTS = 12;

/** A user's scheme may mean anything by a name, so its notes keep theirs. */
const noteName = (run, name) => (name === "eta" ? "η" : (run.builtIn && NOTE_NAMES.get(name)) || name);
const isShownElsewhere = (run, key) => (run.builtIn ? NOTES_SHOWN_ELSEWHERE.includes(key) : key === "eta");

/** A chart for each name that nodes have noted, with a curve for each node. */
function drawNotes(run, state) {
  const charts = new Map();
  for (const [key, values] of Object.entries(run.exchanges.notes).filter(([key]) => !isShownElsewhere(run, key))) {
    const [, name, bs] = key.match(NOTED_AT_BS) ?? [null, key, CONTROLLER];
    charts.set(name, [...(charts.get(name) ?? []), { node: Number(bs), points: byRound(run.exchanges, values) }]);
  }
  const cards = [...charts].slice(0, MOST_NOTE_CHARTS).map(([name, curves]) => {
    const nodes = curves.slice(0, 4).map(({ node }) => html("small", { style: `color: ${colourOf(node)}` }, ` ${nameOf(node)}`));
    const box = html("div", { class: "chart" });
    return { curves, box, card: html("div", { class: "card" }, html("h2", {}, `Noted: ${noteName(run, name)}`, nodes), box) };
  });
  byId("notes").replaceChildren(...cards.map(({ card }) => card));
  for (const { curves, box } of cards) {
    const all = curves.flatMap(({ points }) => points);
    drawChart(box, roundAxis(run, all), { label: "value", ...extentOf(all, 1) }, (x, y) =>
      curves.map(({ node, points }) => curveUpTo(points, state.row, x, y, colourOf(node))),
    );
  }
}

function drawEta(run, step, state) {
  const { exchanges, decisions } = run;
  const eta = etaOf(run);
  if (decisions.length) return drawBracket(run, step);
  const now = (values) => values.findLast((value, row) => row <= state.row && value !== null);
  byId("eta-title").textContent = now(eta) === undefined ? "η is not yet known" : `η = ${real(now(eta))}`;
  const points = byRound(exchanges, eta);
  drawRoundChart(run, byId("eta"), points, run.builtIn ? "η (nat/J/Hz)" : "η", state.row, { ...extentOf(points, 1), low: 0 });
}

function drawObjective(run, state) {
  const { exchanges } = run;
  const outerStep = exchanges.outerStep[state.row];
  byId("g-title").textContent = `G in outer step ${outerStep}`;
  drawRoundChart(run, byId("g"), byRound(exchanges, exchanges.notes.g, (row) => exchanges.outerStep[row] === outerStep), "G (nat/s/Hz)", state.row);
}

function drawEfficiency(run, state) {
  const points = byRound(run.exchanges, run.exchanges.efficiency);
  const { low, high } = extentOf(points, 1);
  const bound = run.bound?.value;
  const caveat = run.bound?.ignoresMinRates ? html("small", {}, ", which ignores the minimum rates") : "";
  byId("efficiency-title").replaceChildren(bound ? "Against the upper bound" : "True efficiency", caveat);
  drawRoundChart(run, byId("efficiency"), points, "nat/J/Hz", state.row, { low, high: Math.max(high, bound ?? 0) }, bound);
}

function drawProgress(run, step, state) {
  const { network, exchanges } = run;
  const shown = { eta: etaOf(run), g: run.builtIn && exchanges.notes.g && !run.time };
  for (const [id, wanted] of Object.entries(shown)) showCard(id, wanted);
  if (shown.eta) drawEta(run, step, state);
  if (shown.g) drawObjective(run, state);
  if (!run.time) drawEfficiency(run, state);
  drawNotes(run, state);

  const powerAxis = { label: "power (W)", low: 0, high: largest(network.limits) * 1.15 };
  drawBars(byId("powers"), "BS", powerAxis, state.powers, state.powers.map((_, j) => colourOf(j)), network.limits);
  drawBits(run, step);
  if (run.time) return;
  const [rates, minRates] = [state.rates, network.minRates].map((values) => values?.map((rate) => inMegabits(run, rate)));
  const rateAxis = { label: "rate (Mbit/s)", low: 0, high: Math.max(inMegabits(run, run.highestRate), largest(minRates ?? [])) * 1.15 };
  byId("rates-title").textContent = minRates ? "Users' rates and their minima" : "Users' rates";
  drawBars(byId("rates"), "user", rateAxis, rates, network.serving.map(colourOf), minRates);
}

function drawBits({ exchanges, exchangeCount, summary, time }, step) {
  byId("bits-so-far").textContent = whole(step.bits);
  byId("headers-so-far").textContent = whole(step.withHeaders);
  const spent = [[0, 0], ...exchanges.number.map((number, row) => [number, exchanges.withHeaders[row]])];
  // Part of the way through an exchange, the dot stands between that exchange's ends.
  const past = spent.filter(([, bits]) => bits < step.withHeaders);
  const [[from, before], [to, after]] = [past.at(-1) ?? [0, 0], spent[past.length] ?? spent.at(-1)];
  past.push([from + (to - from) * ((step.withHeaders - before) / (after - before || 1)), step.withHeaders]);
  const xAxis = { label: time ? "slot" : "exchange", low: 0, high: exchangeCount, whole: true, format: whole };
  const yAxis = { label: "bits with headers", low: 0, high: summary.traffic.signalling.bits_with_headers, whole: true, format: compact };
  drawChart(byId("bits"), xAxis, yAxis, (x, y) => [
    curve(spent, x, y, FAINT, 1.5),
    curve(past, x, y, PALETTE[0]),
    dot(past.at(-1), x, y, PALETTE[0]),
  ]);
}
