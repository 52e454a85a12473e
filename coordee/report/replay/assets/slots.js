// One slot of a time-varying run, in words and in charts.

const MOST_DOTS_A_PAIR = 3;

/** So few of a slot's messages that the nodes stay in view. */
function sampledMessages({ messages }) {
  const counts = new Map();
  for (const message of messages) counts.set(pairOf(message), (counts.get(pairOf(message)) ?? 0) + 1);
  const stride = (message) => 2 ** Math.ceil(Math.log2(Math.ceil(counts.get(pairOf(message)) / MOST_DOTS_A_PAIR)));
  return messages.filter((message) => message.fate === "lost" || message.number % stride(message) === 0);
}

function showSlot(run, step) {
  const [count, queues] = [run.time.inTransit[step.index], run.wiring.queues[step.index]];
  const newest = step.messages.filter(({ leaves }) => leaves === step.messages.at(-1).leaves);
  if (newest.length) explain(run, step, newest);
  else if (count) say(`In transit: ${counted(count, "message")}, for which this page has no room.`);
  else say(queues.length ? `${waitingText(run, queues)}.` : `No message is in transit. ${run.says.whenSilent}`);
  showMessages(run, step, step.messages.toReversed(), `${counted(count, "message")} in transit`, count);
}

/** The oldest CSI that any BS's precoders rest on, and the oldest update from another node if that is older still. */
function agesAt({ time }, step) {
  const [csi, oldest] = [time.csiAges, time.ages].map((ages) => largest(ages[step.index]));
  return { csi, updates: oldest > csi ? oldest : null };
}

function agesText(run, step) {
  const { csi, updates } = agesAt(run, step);
  const predicted = csi && run.options.predict ? "Predicts from " : "Uses ";
  return `${predicted}${csi ? `CSI ${duration(csi)} old` : "fresh CSI"}${updates ? `, and updates ${duration(updates)} old` : ""}.`;
}

function drawDelivered(shown, step) {
  const [{ summary, time }] = shown;
  const curves = RUNS.map((run) => run.time.delivered.map(([at, value]) => [at, inMegabits(run, value)]));
  const high = largest(curves.flat().map(([, value]) => value)) * 1.15;
  byId("efficiency-title").textContent = "Delivered efficiency";
  drawChart(byId("efficiency"), { label: "simulated time (s)", low: 0, high: summary.duration_s }, { label: "Mbit/J", low: 0, high }, (x, y) => [
    svg("rect", { x: x(0), width: x(time.warmup) - x(0), y: y(high), height: y(0) - y(high), fill: "#0000000c" }, svg("title", {}, "warm-up")),
    incidentBands(shown, x, y, [0, summary.duration_s]),
    curves.map((points, i) => svg("g", {}, svg("title", {}, RUNS[i].name), curve(points, x, y, colourOfRun(RUNS[i]), shown.includes(RUNS[i]) ? 1.8 : 0.7))),
    curve([[step.seconds, 0], [step.seconds, high]], x, y, INK, 1),
  ]);
}

function drawIntended(id, run, step, highestRate) {
  byId(`${id}-title`).replaceChildren(colouredName(run), html("small", {}, " dashed: intended"));
  const [got, intended] = [run.exchanges.rates, run.time.intended].map((rates) => rates[step.index].map((rate) => inMegabits(run, rate)));
  drawBars(byId(id), "user", { label: "rate (Mbit/s)", low: 0, high: inMegabits(run, highestRate) * 1.1 }, got, run.network.serving.map(colourOf), intended);
}

function drawAges(shown, step) {
  const highest = largest(shown.flatMap(({ time }) => time.ages.flat())) || shown[0].time.slot;
  const xAxis = { label: "", low: -0.5, high: 1.5, ticks: [0, 1], format: (kind) => ["CSI", "updates"][kind] };
  const width = 0.9 / Math.max(2, shown.length);
  drawChart(byId("ages"), xAxis, { label: "age (ms)", low: 0, high: highest * 1.25e3 }, (x, y) =>
    shown.map((run, place) =>
      Object.values(agesAt(run, step)).map((age, kind) => {
        const [middle, colour, top] = [kind + width * (place - (shown.length - 1) / 2), colourOfRun(run), y((age ?? 0) * 1e3)];
        return [
          svg("rect", { x: x(middle - 0.45 * width), width: x(0.9 * width) - x(0), y: top, height: y(0) - top, fill: colour }),
          label(x(middle), top - 9, age === null ? "–" : real(age * 1e3, 3), { class: "halo", style: `fill: ${colour}`, "font-weight": 650 }),
        ];
      }),
    ),
  );
}

/** `shown` is the chosen run, and those beside it. */
function drawSlot(shown, step) {
  const highestRate = largest(shown.map((run) => run.highestRate));
  drawDelivered(shown, step);
  shown.forEach((run, place) => drawIntended(idAt("intended", place), run, step, highestRate));
  drawAges(shown, step);
}
