// An activation: a user becomes active, and an update has to cross the backhaul before the other cells can protect it.

const NOTABLE_LOSS = 0.2; // of the user's rate
const NEGLIGIBLE_LOSS = 0.02;
const NOTABLE_RELIEF_DB = 6;
const LEAST_SLOTS_AROUND = 8;
const MOST_LABELLED_UPDATES = 2;

/** The same activation, as it went under this run. */
const versionIn = ({ time }, activation) => time.activations?.find(({ slot, user }) => slot === activation?.slot && user === activation?.user);
const arrivalOf = (activation) => (activation?.arrived ? activation.slot + activation.waited : undefined);

/** The activations by how much they show, from the best kind down: interference hits a served user at once, costs it rate, and falls on the update. */
function rankedActivations(shown) {
  const all = shown[0].time?.activations ?? [];
  const hurt = (version) => version && !version.unserved && version.rate < (1 - NOTABLE_LOSS) * version.spared;
  const relieved = (version) => hurt(version) && version.change && version.change[0] > 0 && version.change[1] <= version.change[0] - NOTABLE_RELIEF_DB;
  const versions = (activation) => shown.map((run) => versionIn(run, activation));
  const isHitAtOnce = ({ slot, user }) => shown.every(({ time, summary, steps }) => summary.yardstick || time.interference[indexOfSlot(steps, slot)][user] > 0);
  const isServed = (activation) => versions(activation).every((version) => !version?.unserved);
  const tests = [(each) => each.every((version) => version?.change) && each.some(relieved), (each) => each.some(relieved), (each) => each.some(hurt)];
  const kinds = tests.map((test) => all.filter((activation) => test(versions(activation))));
  const served = kinds.map((activations) => activations.filter(isServed));
  return [...served.map((activations) => activations.filter(isHitAtOnce)), ...served, ...kinds, all];
}

/** The first and last slot that belong to an activation's story. */
function slotsAround(shown, activation) {
  const longest = largest([LEAST_SLOTS_AROUND, ...shown.map((run) => versionIn(run, activation)?.waited ?? 0)]);
  return [Math.max(0, activation.slot - Math.ceil(longest / 4)), activation.slot + Math.ceil(1.6 * longest)];
}

function isAround(shown, activation, { slot }) {
  const [first, last] = slotsAround(shown, activation);
  return first <= slot && slot <= last;
}

/** The first messages that can depend on an activation, from when they are ready until they arrive. */
function updatesInTransit(run, step, activation) {
  const text = run.says.signalsActivity ? `${activation.user} is active` : "first message";
  const flights = (versionIn(run, activation)?.updates ?? []).map(([sender, receiver, times]) => {
    return { sender, receiver, times, span: spanOf([times[0], times[0], times.at(-1)], run.time.slot) };
  });
  const inTransit = flights.filter(({ span }) => span[0] < step.slot + 1 && step.slot + RESTING_SHARE < span[1]);
  return inTransit.map((flight, n) => ({ ...flight, update: { text: n < MOST_LABELLED_UPDATES && text } }));
}

function spreadText(run, activation, step) {
  const own = versionIn(run, activation);
  if (run.summary.yardstick) return "every BS knows at once";
  if (!run.summary.traffic.signalling.messages) return "no update is ever sent";
  return own && step.slot < own.slot + own.waited ? "an update has yet to reach every BS" : "every BS has an update";
}

function stageText(shown, activation, step) {
  const user = `User ${activation.user}`;
  if (step.slot < activation.slot) return `${user} is inactive, so interference costs it nothing.`;
  if (shown[0].time.active[step.index][activation.user] === "0") return `${user} is inactive again.`;
  const stages = shown.map((run) => spreadText(run, activation, step));
  const clauses = distinct(stages).map((stage) => `${inWords(shown.filter((_, n) => stages[n] === stage).map(shortName))}, ${stage}`);
  const pilots = shown.some(({ options }) => "pilot_hold_s" in options) ? " Its pilots may reveal it sooner." : "";
  return `${user} has become active. Under ${clauses.join("; under ")}.${pilots}`;
}

/** Why the key A has nowhere to go. */
function noArrivalText(shown, activation) {
  const never = shown.filter((run) => arrivalOf(versionIn(run, activation)) === undefined).map(shortName);
  return never.length ? `No update reaches every BS under ${never.join(" or ")} while this user is active.` : "The update has arrived already.";
}

const rateText = (megabits) => real(megabits, megabits < 100 ? 2 : 3);

function lossText(run, { waited, rate, spared, unserved }) {
  if (spared === undefined) return "";
  if (unserved) return "Meanwhile the user was unserved, with or without interference.";
  const [got, could] = [inMegabits(run, rate), inMegabits(run, spared)];
  if (got > (1 - NEGLIGIBLE_LOSS) * could) return `Meanwhile the user got ${rateText(got)} Mbit/s, and the wait cost it next to nothing.`;
  const kilobits = (could - got) * waited * run.time.slot * 1e3;
  const digits = rateText(could) === rateText(got) ? 3 : undefined;
  const [before, after] = [could, got].map((megabits) => (digits ? real(megabits, digits) : rateText(megabits)));
  return `Meanwhile interference cut the user from ${before} to ${after} Mbit/s, a loss of ${kilobits < 10 ? real(kilobits, 2) : whole(kilobits)} kbit.`;
}

function costText(run, activation) {
  const { waited, arrived, change } = activation;
  if (!waited) return "every BS knew at once.";
  const wait = `${arrived ? "the update took" : "no update reached every BS within"} ${duration(waited * run.time.slot)}.`;
  const level = (db) => (db > FAINTEST_DB ? `${signed(db)} dB` : `under ${real(FAINTEST_DB)} dB`);
  const relief = change && change[0] > FAINTEST_DB ? ` Then interference went from ${level(change[0])} to ${level(change[1])}.` : "";
  return `${wait} ${lossText(run, activation)}${relief}`;
}

function drawInterference(shown, activation, step) {
  const [first, last] = slotsAround(shown, activation);
  const inMs = (slot) => (slot - activation.slot) * shown[0].time.slot * 1e3;
  const steps = shown[0].steps.filter(({ slot }) => first <= slot && slot <= last);
  const curves = shown.map(({ time }) => steps.map(({ slot, index }) => [inMs(slot), Math.max(time.interference[index][activation.user], FAINTEST_DB)]));
  const high = Math.max(extentOf(curves.flat(), 1).high, 0) + 8;
  const xAxis = { label: "ms since it became active", low: inMs(first), high: inMs(last) };
  drawChart(byId("interference"), xAxis, { label: "INR (dB)", low: FAINTEST_DB, high }, (x, y) => [
    shown.map((run, place) => {
      const [colour, arrival] = [colourOfRun(run), arrivalOf(versionIn(run, activation))];
      const at = x(inMs(arrival));
      const line = { x1: at, x2: at, y1: y(FAINTEST_DB), y2: y(high), stroke: colour, "stroke-dasharray": "4 3" };
      const mark = arrival > activation.slot && [svg("line", line), label(at + 3, y(high) + 4 + 11 * place, "update", { "text-anchor": "start", style: `fill: ${colour}` })];
      return [mark, curve(curves[place], x, y, colour, 2.2)];
    }),
    curve([[inMs(step.slot), FAINTEST_DB], [inMs(step.slot), high]], x, y, INK, 1),
  ]);
}

function showActivation(shown, activation, step) {
  say(stageText(shown, activation, step));
  const described = shown.filter((run) => versionIn(run, activation));
  byId("activation").replaceChildren(...described.map((run) => html("p", {}, colouredName(run), ": ", costText(run, versionIn(run, activation)))));
  drawInterference(shown, activation, step);
}
