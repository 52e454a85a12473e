// The charts that move with the replay.

/** The precoders in use at a step, and what the controller has worked out by then. */
function stateAt(run, step) {
  const { exchanges, summary, network } = run;
  const row = Math.max(0, exchanges.number.findLastIndex((number) => number <= step.exchange));
  // The controller has evaluated an exchange only once it answers, which is that exchange's last step.
  const answered = run.steps[step.index + 1]?.exchange !== step.exchange || !run.steps[step.index + 1].messages.length;
  const skipped = exchanges.number[row - 1] !== step.exchange - 1;
  const notedRow = run.time ? row : step.exchange === 0 ? -1 : answered ? row : skipped ? -1 : row - 1;
  const notes = Object.entries(exchanges.notes).map(([name, values]) => [name, values[notedRow] ?? null]);
  const answer = !run.time && !step.messages.length;
  return {
    row,
    meant: run.time?.meant[row],
    busy: run.time?.busy && [...run.time.busy[row]].map((flag) => flag === "1"),
    round: answer ? summary.rounds : (exchanges.round[row] ?? 0),
    outerStep: answer ? summary.outer_steps : step.outerStep,
    beams: answer ? run.answerBeams : exchanges.beams[row],
    notes: Object.fromEntries(notes.filter(([, value]) => value !== null)),
    powers: answer ? summary.tx_power_w : (exchanges.powers[row] ?? network.limits.map(() => null)),
    rates: answer ? summary.user_rate_nat_per_s_hz : (exchanges.rates[row] ?? network.serving.map(() => null)),
  };
}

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
const MOST_NOTE_CHARTS = 12;

/** A chart for each name that nodes have noted, with a curve for each node. */
function drawNotes(run, state) {
  const charts = new Map();
  for (const [key, values] of Object.entries(run.exchanges.notes).filter(([key]) => !NOTES_SHOWN_ELSEWHERE.includes(key))) {
    const [, name, bs] = key.match(NOTED_AT_BS) ?? [null, key, CONTROLLER];
    charts.set(name, [...(charts.get(name) ?? []), { node: Number(bs), points: byRound(run.exchanges, values) }]);
  }
  const cards = [...charts].slice(0, MOST_NOTE_CHARTS).map(([name, curves]) => {
    const nodes = curves.slice(0, 4).map(({ node }) => html("small", { style: `color: ${colourOf(node)}` }, ` ${nameOf(node)}`));
    const box = html("div", { class: "chart" });
    return { curves, box, card: html("div", { class: "card" }, html("h2", {}, `Noted: ${NOTE_NAMES.get(name) ?? name}`, nodes), box) };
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
  const { eta_low: low, eta_high: high } = exchanges.notes;
  const eta = etaOf(run);
  if (decisions.length) return drawBracket(run, step);
  const now = (values) => values.findLast((value, row) => row <= state.row && value !== null);
  byId("eta-title").textContent = low && high ? `Bracket: ${bracketText(now(low) ?? 0, now(high) ?? 0)}` : now(eta) === undefined ? "η is not yet known" : `η = ${real(now(eta))}`;
  const points = byRound(exchanges, eta ?? high);
  drawRoundChart(run, byId("eta"), points, "η (nat/J/Hz)", state.row, { ...extentOf(points, 1), low: 0 });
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
  byId("efficiency-title").textContent = run.bound ? "Against the optimum" : "True efficiency";
  drawRoundChart(run, byId("efficiency"), points, "nat/J/Hz", state.row, { low, high: Math.max(high, run.bound ?? 0) }, run.bound);
}

function drawProgress(run, step, state) {
  const { network, exchanges } = run;
  const { eta_low: low, eta_high: high, g } = exchanges.notes;
  const shown = { eta: etaOf(run) || (low && high), g: g && !run.time };
  for (const [id, wanted] of Object.entries(shown)) showCard(id, wanted);
  if (shown.eta) drawEta(run, step, state);
  if (shown.g) drawObjective(run, state);
  if (!run.time) drawEfficiency(run, state);
  drawNotes(run, state);

  const powerAxis = { label: "power (W)", low: 0, high: largest(network.limits) * 1.15 };
  drawBars(byId("powers"), "BS", powerAxis, state.powers, state.powers.map((_, j) => colourOf(j)), network.limits);
  drawBits(run, step);
  if (run.time) return;
  const [rates, floors] = [state.rates, network.floors].map((values) => values?.map((rate) => inMegabits(run, rate)));
  const rateAxis = { label: "rate (Mbit/s)", low: 0, high: Math.max(inMegabits(run, run.highestRate), largest(floors ?? [])) * 1.15 };
  byId("rates-title").textContent = floors ? "Users' rates and their floors" : "Users' rates";
  drawBars(byId("rates"), "user", rateAxis, rates, network.serving.map(colourOf), floors);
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
