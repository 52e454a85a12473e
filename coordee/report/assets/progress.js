// The five charts that move with the replay.

/** The precoders in use at a step, and what the controller has worked out by then. */
function stateAt(run, step) {
  const { exchanges, summary, network } = run;
  const row = Math.max(0, exchanges.number.findLastIndex((number) => number <= step.exchange));
  // The controller has evaluated an exchange only once it answers, which is that exchange's last step.
  const answered = run.steps[step.index + 1]?.exchange !== step.exchange || !run.steps[step.index + 1].messages.length;
  const skipped = exchanges.number[row - 1] !== step.exchange - 1;
  const notedRow = step.exchange === 0 ? -1 : answered ? row : skipped ? -1 : row - 1;
  const notes = Object.entries(exchanges.notes).map(([name, values]) => [name, values[notedRow] ?? null]);
  const answer = !step.messages.length;
  return {
    row,
    round: answer ? summary.rounds : (exchanges.round[row] ?? 0),
    outerStep: answer ? summary.outer_steps : (exchanges.outerStep[row] ?? 0),
    notes: Object.fromEntries(notes.filter(([, value]) => value !== null)),
    powers: answer ? summary.tx_power_w : (exchanges.powers[row] ?? network.limits.map(() => null)),
    rates: answer ? summary.user_rate_nat_per_s_hz : (exchanges.rates[row] ?? network.serving.map(() => null)),
  };
}

/** Pairs of a round and a value, for the chosen rows of the exchanges. */
function byRound({ round }, values, chosen = () => true) {
  return round.flatMap((at, row) => (values[row] !== null && chosen(row) ? [[at, values[row]]] : []));
}

const extentOf = (points, axis) => {
  const values = points.map((point) => point[axis]);
  return { low: smallest(values), high: largest(values) };
};

function drawRoundChart(box, points, yLabel, now, yExtent = extentOf(points, 1)) {
  const xAxis = { label: "round", whole: true, format: whole, ...extentOf(points, 0) };
  drawChart(box, xAxis, { label: yLabel, ...yExtent }, (x, y) => curveUpTo(points, now, x, y));
}

function drawBracket(run, state) {
  const { notes, outerStep } = run.exchanges;
  const rows = range(0, outerStep.length).filter((row) => outerStep[row] !== outerStep[row - 1] && notes.eta_low[row] !== null);
  const xAxis = { label: "outer step", low: 0.4, high: largest(outerStep) + 0.6, whole: true };
  const yAxis = { label: "η (nat/J/Hz)", low: 0, high: largest(notes.eta_high) };
  drawChart(byId("eta"), xAxis, yAxis, (x, y) =>
    rows.map((row) => {
      const [at, top] = [outerStep[row], y(notes.eta_high[row])];
      const fill = at === state.outerStep ? PALETTE[1] : at < state.outerStep ? PALETTE[0] : FAINT;
      return svg("rect", { x: x(at - 0.35), width: x(0.7) - x(0), y: top, height: Math.max(2, y(notes.eta_low[row]) - top), fill });
    }),
  );
}

function drawEta(run, state) {
  const { exchanges } = run;
  const noted = (name) => exchanges.notes[name]?.[state.row];
  if (exchanges.notes.eta_low && exchanges.notes.eta_high) {
    byId("eta-title").textContent = `Bracket: ${real(noted("eta_low"))}–${real(noted("eta_high"))}`;
    return drawBracket(run, state);
  }
  byId("eta-title").textContent = exchanges.notes.eta ? `η = ${real(noted("eta"))}` : "η";
  if (!exchanges.notes.eta) return byId("eta").replaceChildren("This scheme's controller notes no η.");
  const points = byRound(exchanges, exchanges.notes.eta);
  drawRoundChart(byId("eta"), points, "η (nat/J/Hz)", state.round, { ...extentOf(points, 1), low: 0 });
}

function drawObjective({ exchanges }, state) {
  const { g } = exchanges.notes;
  byId("g-title").textContent = g ? `G in outer step ${state.outerStep}` : "True efficiency";
  const inThisStep = (row) => exchanges.outerStep[row] === state.outerStep;
  const points = g ? byRound(exchanges, g, inThisStep) : byRound(exchanges, exchanges.efficiency);
  drawRoundChart(byId("g"), points, g ? "G (nat/s/Hz)" : "nat/J/Hz", state.round);
}

function drawProgress(run, step, state) {
  const { network } = run;
  drawEta(run, state);
  drawObjective(run, state);

  const powerAxis = { label: "power (W)", low: 0, high: largest(network.limits) * 1.15 };
  drawBars(byId("powers"), "BS", powerAxis, state.powers, state.powers.map((_, j) => colourOf(j)), network.limits);
  const rateAxis = { label: "rate (Mbit/s)", low: 0, high: inMegabits(run, run.highestRate) * 1.15 };
  drawBars(byId("rates"), "user", rateAxis, state.rates.map((rate) => inMegabits(run, rate)), network.serving.map(colourOf));

  drawBits(run, step);
}

function drawBits({ exchanges, exchangeCount, summary }, step) {
  byId("bits-so-far").textContent = whole(step.bits);
  const spent = [[0, 0], ...exchanges.number.map((number, row) => [number, exchanges.bits[row]])];
  // Part of the way through an exchange, the dot stands between that exchange's ends.
  const past = spent.filter(([, bits]) => bits < step.bits);
  const [[from, before], [to, after]] = [past.at(-1) ?? [0, 0], spent[past.length] ?? spent.at(-1)];
  past.push([from + (to - from) * ((step.bits - before) / (after - before || 1)), step.bits]);
  const xAxis = { label: "exchange", low: 0, high: exchangeCount, whole: true, format: whole };
  const yAxis = { label: "signalling (bits)", low: 0, high: summary.traffic.signalling.bits, whole: true, format: compact };
  drawChart(byId("bits"), xAxis, yAxis, (x, y) => [
    curve(spent, x, y, FAINT, 1.5),
    curve(past, x, y, PALETTE[0]),
    dot(past.at(-1), x, y, PALETTE[0]),
  ]);
}
