// Who computes and who waits: in words, and on a timeline.

const SLOTS_ON_TIMELINE = 8; // on each side of the present
const MOST_TIMELINE_MESSAGES = 64;
const STEPS_LOOKED_AHEAD = 8;
const STRAGGLING_SHARE = 0.01; // of the time that the last message took

const workWithin = (run, [from, to]) => run.wiring.work.filter(([, began, ended]) => ended > from && began < to);
const isAtWork = (intervals, node, seconds) => intervals.some(([who, began, ended]) => who === node && began <= seconds && seconds < ended);

/** In a time-varying run a node follows the slots, and is said to wait only where work takes time. */
const showsWork = (run) => (run.time ? run.wiring.work.length > 0 : Boolean(run.steps[0].window));

function namesOf(nodes, run) {
  const stations = nodes.filter((node) => node !== CONTROLLER);
  const isEvery = stations.length > 1 && stations.length === run.network.antennas.length;
  const named = isEvery ? ["every BS"] : stations.length > 3 ? [`${stations.length} BSs`] : stations.map(nameOf);
  return inWords([...(nodes.includes(CONTROLLER) ? ["the controller"] : []), ...named]);
}

const verbFor = (nodes, run, verb) => `${namesOf(nodes, run)} ${verb}${nodes.length === 1 || namesOf(nodes, run) === "every BS" ? "s" : ""}`;

/** The next messages that a node gets. */
function awaitedBy(run, step, node, seconds) {
  for (const later of run.steps.slice(step.index, step.index + STEPS_LOOKED_AHEAD)) {
    if (later.afterGap && later !== step) break;
    const coming = later.messages.filter(({ receiver, fate, times }) => receiver === node && fate !== "lost" && times.at(-1) > seconds);
    if (coming.length) return coming;
  }
  return [];
}

function workText(run, step) {
  if (!step.window || !showsWork(run) || isAnswer(run, step)) return "";
  const [seconds, intervals] = [instantOf(step, RESTING_SHARE), workWithin(run, step.window)];
  const working = nodesOf(run).filter((node) => isAtWork(intervals, node, seconds));
  const waiting = new Map();
  for (const node of nodesOf(run).filter((node) => !working.includes(node) && !hasDroppedOut(run, step, node) && !hasCrashed(run, node, seconds))) {
    const awaited = run.time && !("answers" in run.summary) ? [] : awaitedBy(run, step, node, seconds);
    const senders = namesOf(distinct(awaited.map(({ sender }) => sender)).sort((a, b) => a - b), run);
    const isSent = awaited.every(({ times }) => times[0] <= seconds);
    const whom = awaited.length ? `${senders}${isSent ? " (already sent)" : ""}` : run.time ? "the next slot" : "a later message";
    waiting.set(whom, [...(waiting.get(whom) ?? []), node]);
  }
  const waits = waiting.size > 3 ? ["the BSs wait for one another"] : [...waiting].map(([whom, nodes]) => `${verbFor(nodes, run, "wait")} for ${whom}`);
  return `At ${duration(seconds)}, ${[...(working.length ? [verbFor(working, run, "compute")] : []), ...waits].join("; ")}.`;
}

/** Name the sender whose messages of this step arrive last, if they are clearly behind all others. */
function stragglerText(run, step) {
  if (run.time || !step.window) return "";
  const arriving = step.messages.filter(({ fate }) => fate !== "lost").toSorted((a, b) => b.times.at(-1) - a.times.at(-1));
  const [last, next] = [arriving[0], arriving.find(({ sender }) => sender !== arriving[0].sender)];
  const lead = next ? last.times.at(-1) - next.times.at(-1) : 0;
  if (!next || lead <= STRAGGLING_SHARE * (last.times.at(-1) - last.times[0])) return "";
  return `${capitalised(inProse(last.sender))} was last, by ${lead >= 1e-4 && lead < 1 ? `${real(lead * 1e3, 2)} ms` : duration(lead)}.`;
}

/** A row for each node, around the present: the exchange before this one and this one, or a few slots. */
function drawTimeline(run, step) {
  const isNear = (other) => (run.time ? Math.abs(other.slot - step.slot) <= SLOTS_ON_TIMELINE : other.window && [0, 1].includes(step.exchange - other.exchange));
  const near = run.steps.filter(isNear);
  const span = [near[0].window[0], near.at(-1).window[1]];
  const [unit, scale] = span[1] >= 10 ? ["s", 1] : span[1] >= 1e-3 ? ["ms", 1e3] : ["µs", 1e6];
  const nodes = nodesOf(run);
  const ticks = nodes.filter((_, n) => n % Math.ceil(nodes.length / 6) === 0).map((node) => -node);
  const yAxis = { label: "", low: -nodes.at(-1) - 0.5, high: 0.5 - nodes[0], ticks, format: (row) => (row === 1 ? "C" : nameOf(0 - row)) };
  const all = distinct(near.flatMap((each) => each.messages));
  const stride = 2 ** Math.ceil(Math.log2(Math.ceil(all.length / MOST_TIMELINE_MESSAGES)));
  const messages = all.filter((message, n) => (message.number ?? n) % stride === 0);
  const xAxis = { label: `simulated time (${unit})`, low: span[0] * scale, high: span[1] * scale };
  drawChart(byId("timeline"), xAxis, yAxis, (x, y) => {
    const bar = (node, from, to, look) => {
      const [left, right] = [Math.max(from, span[0]), Math.min(to, span[1])].map((seconds) => x(seconds * scale));
      return svg("rect", { x: left, width: Math.max(1, right - left), y: y(0.28 - node), height: y(0) - y(0.56), ...look });
    };
    const flight = ({ sender, receiver, fate, times }) => {
      const [from, to] = [times[0], times.at(-1)];
      const ends = [Math.max(from, span[0]), Math.min(to, span[1])];
      const points = ends.map((at, end) => [at * scale, -sender + (sender - receiver) * (to > from ? (at - from) / (to - from) : end)]);
      return curve(points, x, y, fate === "lost" ? LOST : "#7b8591", 0.8);
    };
    const now = instantOf(step, RESTING_SHARE) * scale;
    return [
      nodes.map((node) => bar(node, ...span, { fill: "#ececec" })),
      incidentBands([run], x, y, span, scale),
      workWithin(run, span).map((interval) => bar(...interval, { class: "computing", fill: PALETTE[0] })),
      messages.map(flight),
      curve([[now, yAxis.low], [now, yAxis.high]], x, y, INK, 1.5),
    ];
  });
}
