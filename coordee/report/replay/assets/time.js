// Runs in time. A step is a slot, and its messages are those under way during it.

/** A message quicker than a slot is shown crossing for the whole of that slot. */
function stepsInTime(data, unpack) {
  const { slot, flights } = data.time;
  const steps = data.exchanges.number.map((exchange, index) => {
    const bits = data.exchanges.bits[index];
    return { index, exchange, bits, seconds: index * slot, outerStep: 0, messages: [], arrived: [] };
  });
  for (const [leaves, arrives, ...packed] of flights) {
    const [first, heard] = [Math.floor(leaves / slot + 1e-9), Math.ceil(arrives / slot)];
    const message = { ...unpack(packed), leaves, span: heard - first > 1 ? [leaves / slot, arrives / slot] : [first, first + 1] };
    for (const step of steps.slice(first, Math.max(heard, first + 1))) step.messages.push(message);
    steps[heard]?.arrived.push(message);
  }
  return steps;
}

function tellSlot(run, step) {
  const count = step.messages.length;
  const newest = step.messages.filter(({ leaves }) => leaves === step.messages.at(-1).leaves);
  const silence = run.summary.yardstick ? "The genie knows every true channel at once, and for free: it is a yardstick." : "No message is under way. The channels go on changing.";
  [byId("sentence").textContent, byId("formula").textContent] = count ? explanationOf(run, newest) : [silence, ""];
  tellMessages(run, step, step.messages.toReversed(), `${counted(count, "message")} under way`);
}

const efficiencyNow = (run, step) => `${real(inMegabits(run, run.exchanges.efficiency[step.index]), 3)} Mbit/J`;

function captionOf(run, step) {
  const age = largest(run.time.ages[step.index]);
  return `${run.summary.scheme}: ${efficiencyNow(run, step)}; ${age ? `oldest news ${duration(age)}` : "all news fresh"}`;
}

/** Delivered efficiency over the whole run. Each curve is {points, colour, width}. */
function drawDelivered(box, run, curves, step) {
  const scaled = curves.map((each) => ({ ...each, points: each.points.map(([at, value]) => [at, inMegabits(run, value)]) }));
  const high = largest(scaled.flatMap(({ points }) => points.map(([, value]) => value))) * 1.15;
  drawChart(box, { label: "simulated time (s)", low: 0, high: run.summary.duration_s }, { label: "Mbit/J", low: 0, high }, (x, y) => [
    svg("rect", { x: x(0), width: x(run.time.warmup) - x(0), y: y(high), height: y(0) - y(high), fill: "#0000000c" }, svg("title", {}, "warm-up")),
    scaled.map(({ points, colour, width }) => curve(points, x, y, colour, width)),
    curve([[step.seconds, 0], [step.seconds, high]], x, y, INK, 1),
  ]);
}

function drawSlot(run, step) {
  const own = { points: run.time.delivered, colour: PALETTE[0], width: 2 };
  const yardstick = run.genie ? [{ points: run.genie, colour: "#9aa3ad", width: 4 }] : [];
  byId("efficiency-title").textContent = run.genie ? "Beside the genie (grey)" : "Delivered efficiency";
  drawDelivered(byId("efficiency"), run, [...yardstick, own], step);
  const ages = run.time.ages[step.index].map((age) => age * 1e3);
  const axis = { label: "age (ms)", low: 0, high: (largest(run.time.ages.flat()) || run.time.slot) * 1.15e3 };
  drawBars(byId("ages"), "BS", axis, ages, ages.map((_, j) => colourOf(j)));
}

/** The run to set beside this one: `track`, or beside that, `central`. */
function rivalOf(runs, run) {
  const named = (name) => runs.find((other) => other !== run && other.summary.scheme.split(":")[0] === name);
  return run.time && (named("track") ?? named("central") ?? runs.find((other) => other !== run));
}
