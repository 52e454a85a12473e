// Runs in time. A step is a slot, and its messages are those under way during it.

const MOST_DOTS_A_LINK = 3;

const schemeOf = (run) => run.summary.scheme.split(":")[0];
const linkOf = ({ sender, receiver }) => `${sender} ${receiver}`;

/** A message quicker than a slot is shown crossing for the whole of that slot. */
function spanOf(leaves, arrives, slot) {
  const first = Math.floor(leaves / slot + 1e-9);
  return Math.ceil(arrives / slot) - first > 1 ? [leaves / slot, arrives / slot] : [first, first + 1];
}

/** The messages to draw: the news of a moment alone, or else so few that the nodes stay in view. */
function drawnMessages(run, step, moment) {
  if (moment) return newsUnderWay(run, step, moment);
  const counts = new Map();
  for (const message of step.messages) counts.set(linkOf(message), (counts.get(linkOf(message)) ?? 0) + 1);
  const stride = (message) => 2 ** Math.ceil(Math.log2(Math.ceil(counts.get(linkOf(message)) / MOST_DOTS_A_LINK)));
  return step.messages.filter((message) => message.fate === "lost" || message.number % stride(message) === 0);
}

function stepsInTime(data, unpack) {
  const { slot, flights } = data.time;
  const steps = data.exchanges.number.map((exchange, index) => {
    const [bits, withHeaders] = [data.exchanges.bits[index], data.exchanges.withHeaders[index]];
    return { index, exchange, bits, withHeaders, seconds: index * slot, window: [index * slot, (index + 1) * slot], outerStep: 0, messages: [], arrived: [] };
  });
  const sentOnLink = new Map();
  for (const flight of flights.map(unpack)) {
    const [leaves, arrives] = [flight.times[1] ?? flight.times[0], flight.times.at(-1)];
    const [first, heard] = [Math.floor(leaves / slot + 1e-9), Math.ceil(arrives / slot)];
    const message = { ...flight, leaves, span: spanOf(leaves, arrives, slot) };
    message.number = sentOnLink.get(linkOf(message)) ?? 0;
    sentOnLink.set(linkOf(message), message.number + 1);
    for (const step of steps.slice(first, Math.max(heard, first + 1))) step.messages.push(message);
    steps[heard]?.arrived.push(message);
  }
  return steps;
}

function tellSlot(run, step) {
  const count = step.messages.length;
  const newest = step.messages.filter(({ leaves }) => leaves === step.messages.at(-1).leaves);
  const silence = run.summary.yardstick ? "The genie knows every true channel at once, and for free: it is a yardstick." : "No message is under way. The channels go on changing.";
  [byId("sentence").textContent, byId("formula").textContent] = count ? explanationOf(run, step, newest) : [silence, ""];
  tellMessages(run, step, step.messages.toReversed(), `${counted(count, "message")} under way`);
}

const efficiencyNow = (run, step) => `${real(inMegabits(run, run.exchanges.efficiency[step.index]), 3)} Mbit/J`;

/** The oldest channels that any BS aims by, and the oldest prices if those are older still. */
function agesAt({ time }, step) {
  const [channels, oldest] = [time.channelAges, time.ages].map((ages) => largest(ages[step.index]));
  return { channels, prices: oldest > channels ? oldest : null };
}

function captionOf(run, step) {
  const { channels, prices } = agesAt(run, step);
  const aim = channels ? `channels ${duration(channels)} old` : "fresh channels";
  const predicted = channels && run.options.predict ? "predictions from " : "";
  const priced = prices ? `, at prices ${duration(prices)} old` : "";
  return [`${run.summary.scheme}: ${efficiencyNow(run, step)}`, html("small", {}, `aims by ${predicted}${aim}${priced}`)];
}

const colouredName = (runs, run, text = run.summary.scheme) => html("b", { style: `color: ${colourOfRun(runs.indexOf(run))}` }, text);

/** The name alone, unless another run has it too. */
const shortName = (runs, run) => (runs.filter((other) => schemeOf(other) === schemeOf(run)).length > 1 ? run.summary.scheme : schemeOf(run));

function drawDelivered(runs, shown, step) {
  const [{ summary, time }] = shown;
  const curves = runs.map((run) => run.time.delivered.map(([at, value]) => [at, inMegabits(run, value)]));
  const high = largest(curves.flat().map(([, value]) => value)) * 1.15;
  const names = runs.filter((run) => shown.includes(run) || run.summary.yardstick).flatMap((run) => [" ", colouredName(runs, run, shortName(runs, run))]);
  byId("efficiency-title").replaceChildren("Delivered by", ...names);
  drawChart(byId("efficiency"), { label: "simulated time (s)", low: 0, high: summary.duration_s }, { label: "Mbit/J", low: 0, high }, (x, y) => [
    svg("rect", { x: x(0), width: x(time.warmup) - x(0), y: y(high), height: y(0) - y(high), fill: "#0000000c" }, svg("title", {}, "warm-up")),
    curves.map((points, i) => curve(points, x, y, colourOfRun(i), shown.includes(runs[i]) ? 2.2 : 1)),
    curve([[step.seconds, 0], [step.seconds, high]], x, y, INK, 1),
  ]);
}

function drawMeant(id, runs, run, step, highestRate) {
  byId(`${id}-title`).replaceChildren(colouredName(runs, run, shortName(runs, run)), ": got ", html("small", {}, "(dashed: meant)"));
  const [got, meant] = [run.exchanges.rates, run.time.meant].map((rates) => rates[step.index].map((rate) => inMegabits(run, rate)));
  drawBars(byId(id), "user", { label: "rate (Mbit/s)", low: 0, high: inMegabits(run, highestRate) * 1.1 }, got, run.network.serving.map(colourOf), meant);
}

function drawAges(runs, shown, step) {
  const highest = largest(shown.flatMap(({ time }) => time.ages.flat())) || shown[0].time.slot;
  const xAxis = { label: "", low: -0.5, high: 1.5, ticks: [0, 1], format: (kind) => ["channels", "prices"][kind] };
  drawChart(byId("ages"), xAxis, { label: "age (ms)", low: 0, high: highest * 1.25e3 }, (x, y) =>
    shown.map((run, place) =>
      Object.values(agesAt(run, step)).map((age, kind) => {
        const [middle, colour] = [kind + 0.44 * (place - (shown.length - 1) / 2), colourOfRun(runs.indexOf(run))];
        const top = y((age ?? 0) * 1e3);
        return [
          svg("rect", { x: x(middle - 0.2), width: x(0.4) - x(0), y: top, height: y(0) - top, fill: colour }),
          label(x(middle), top - 9, age === null ? "none" : age ? real(age * 1e3, 3) : "fresh", { class: "halo", style: `fill: ${colour}`, "font-weight": 650 }),
        ];
      }),
    ),
  );
}

/** `shown` is the chosen run and any rival. */
function drawSlot(runs, shown, step) {
  const highestRate = largest(shown.map((run) => run.highestRate));
  drawDelivered(runs, shown, step);
  shown.forEach((run, place) => drawMeant(["meant", "rival-meant"][place], runs, run, step, highestRate));
  drawAges(runs, shown, step);
}

/** The run to set beside this one: `track`, or beside that, `central`. */
function rivalOf(runs, run) {
  const named = (name) => runs.find((other) => other !== run && schemeOf(other) === name);
  return run.time && (named("track") ?? named("central") ?? runs.find((other) => other !== run));
}
