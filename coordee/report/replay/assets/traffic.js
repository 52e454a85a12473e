// A moment: a user turns busy, and the news has to cross the backhaul before the other cells spare it.

const TELLING_LOSS = 0.2; // of the user's rate
const TELLING_RELIEF_DB = 6;
const LEAST_SLOTS_AROUND = 8;

const momentIn = ({ time }, moment) => time.moments?.find(({ slot, user }) => slot === moment?.slot && user === moment?.user);
const arrivalOf = (moment) => (moment?.arrived ? moment.slot + moment.waited : undefined);

/** The moments worth stopping at, from the best kind down: a leak hits the user at once, hurts it, and turns away. */
function tellingMoments(shown) {
  const all = shown[0].time?.moments ?? [];
  const hurt = (moment) => moment && moment.rate < (1 - TELLING_LOSS) * moment.spared;
  const relieved = (moment) => hurt(moment) && moment.turn && moment.turn[0] > 0 && moment.turn[1] <= moment.turn[0] - TELLING_RELIEF_DB;
  const versions = (moment) => shown.map((run) => momentIn(run, moment));
  const showsAtOnce = ({ slot, user }) => shown.every(({ time, summary }) => summary.yardstick || time.leaks[slot][user] > 0);
  const tests = [(each) => each.every((version) => version?.turn) && each.some(relieved), (each) => each.some(relieved), (each) => each.some(hurt), () => true];
  const kinds = tests.map((test) => all.filter((moment) => test(versions(moment))));
  return [...kinds.map((moments) => moments.filter(showsAtOnce)), ...kinds];
}

/** The first and last slot that belong to a moment's story. */
function slotsAround(shown, moment) {
  const longest = largest([LEAST_SLOTS_AROUND, ...shown.map((run) => momentIn(run, moment)?.waited ?? 0)]);
  return [Math.max(0, moment.slot - Math.ceil(longest / 4)), moment.slot + Math.ceil(1.6 * longest)];
}

function isAround(shown, moment, index) {
  const [first, last] = slotsAround(shown, moment);
  return first <= index && index <= last;
}

function newsUnderWay(run, step, moment) {
  const flights = (momentIn(run, moment)?.news ?? []).map(([sender, receiver, leaves, arrives]) => {
    return { sender, receiver, span: spanOf(leaves, arrives, run.time.slot), news: `${moment.user} is busy` };
  });
  return flights.filter(({ span }) => span[0] < step.index + 1 && step.index + RESTING_SHARE < span[1]);
}

function knowledgeOf(run, moment, step) {
  const own = momentIn(run, moment);
  if (run.summary.yardstick) return "every BS knows at once";
  if (!run.summary.traffic.signalling.messages) return "no other BS will ever know";
  return own && step.index < moment.slot + own.waited ? `only BS ${run.network.serving[moment.user]} knew at once` : "the other BSs have heard";
}

function stageOf(runs, shown, moment, step) {
  const user = `User ${moment.user}`;
  if (step.index < moment.slot) return `${user} is idle, so nobody minds leaking at it.`;
  if (shown[0].time.busy[step.index][moment.user] === "0") return `${user} is idle again.`;
  const [names, stages] = [shown.map((run) => shortName(runs, run)), shown.map((run) => knowledgeOf(run, moment, step))];
  const told = new Set(stages).size === 1 ? `${names.join(" and ")}, ${stages[0]}` : names.map((name, n) => `${name}, ${stages[n]}`).join("; under ");
  return `${user} has turned busy. Under ${told}.`;
}

/** Why A has nowhere to go. */
function noNewsText(runs, shown, moment) {
  const never = shown.filter((run) => arrivalOf(momentIn(run, moment)) === undefined).map((run) => shortName(runs, run));
  return never.length ? `No news will come under ${never.join(" or ")} while this user is busy.` : "The news has arrived already.";
}

const rateText = (megabits) => real(megabits, megabits < 100 ? 2 : 3);

function costOf(run, { waited, rate, spared, arrived, turn }) {
  if (!waited) return "every BS knew at once.";
  const [got, could, seconds] = [inMegabits(run, rate), inMegabits(run, spared), waited * run.time.slot];
  const wait = arrived ? `the news took ${duration(seconds)}` : `no news came within ${duration(seconds)}`;
  const relief = turn && turn[0] > FAINTEST_DB ? ` On the news, the leak went from ${signed(turn[0])} dB to ${turn[1] > FAINTEST_DB ? `${signed(turn[1])} dB` : "nothing"}.` : "";
  return `${wait}. Meanwhile leaks cut the user from ${rateText(could)} to ${rateText(got)} Mbit/s, a loss of ${whole((could - got) * seconds * 1e3)} kbit.${relief}`;
}

function drawLeak(runs, shown, moment, step) {
  const [first, last] = slotsAround(shown, moment);
  const inMs = (index) => (index - moment.slot) * shown[0].time.slot * 1e3;
  const curves = shown.map(({ time }) =>
    time.leaks.slice(first, last + 1).map((row, i) => [inMs(first + i), Math.max(row[moment.user], FAINTEST_DB)]),
  );
  const high = Math.max(extentOf(curves.flat(), 1).high, 0) + 8;
  const xAxis = { label: "ms since it turned busy", low: inMs(first), high: inMs(last) };
  drawChart(byId("leak"), xAxis, { label: "leak (dB)", low: FAINTEST_DB, high }, (x, y) => [
    shown.map((run, place) => {
      const [colour, arrival] = [colourOfRun(runs.indexOf(run)), arrivalOf(momentIn(run, moment))];
      const at = x(inMs(arrival));
      const line = { x1: at, x2: at, y1: y(FAINTEST_DB), y2: y(high), stroke: colour, "stroke-dasharray": "4 3" };
      const mark = arrival !== undefined && [svg("line", line), label(at + 3, y(high) + 4 + 11 * place, "news", { "text-anchor": "start", style: `fill: ${colour}` })];
      return [mark, curve(curves[place], x, y, colour, 2.2)];
    }),
    curve([[inMs(step.index), FAINTEST_DB], [inMs(step.index), high]], x, y, INK, 1),
  ]);
}

/** Fill the story's card with a moment, or leave it to the messages. */
function tellMoment(runs, shown, moment, step) {
  for (const id of ["work", "formula", "messages", "more"]) byId(id).hidden = Boolean(moment);
  byId("leak").hidden = !moment;
  const hint = shown[0].time?.moments?.length && html("p", {}, "Press ", html("b", {}, "N"), " to see a user turn busy, and ", html("b", {}, "A"), " to see the news arrive.");
  byId("moment").hidden = !moment && !hint;
  if (!moment) return byId("moment").replaceChildren(hint || "");
  byId("sentence").textContent = stageOf(runs, shown, moment, step);
  const told = shown.filter((run) => momentIn(run, moment));
  byId("moment").replaceChildren(...told.map((run) => html("p", {}, colouredName(runs, run, shortName(runs, run)), ": ", costOf(run, momentIn(run, moment)))));
  drawLeak(runs, shown, moment, step);
}
