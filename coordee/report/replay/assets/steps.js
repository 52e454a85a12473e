// The runs, unpacked from the compact arrays of data.py into steps, and the state at a step.

const pairOf = ({ sender, receiver }) => `${sender} ${receiver}`;
const nodesOf = (run) => range(run.hasController ? CONTROLLER : 0, run.network.antennas.length);
const instantOf = ({ window: [from, to] }, share = RESTING_SHARE) => from + share * (to - from);
const isAnswer = (run, step) => !run.time && step === run.steps.at(-1);
const isStop = (step) => step.messages.some(({ form }) => form.parts.some((part) => part.kind === "stop"));

/** The first step that is not before this slot, or the number of steps if there is none. A thinned page lacks some slots. */
function indexOfSlot(steps, slot) {
  let [low, high] = [0, steps.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    [low, high] = steps[middle].slot < slot ? [middle + 1, high] : [low, middle];
  }
  return low;
}

/** The slots in which a message is in transit. One that is quicker than a slot is shown for the whole of it. */
function spanOf(times, slot) {
  const [leaves, arrives] = [times[1] ?? times[0], times.at(-1)];
  const first = Math.floor(leaves / slot + 1e-9);
  return Math.ceil(arrives / slot) - first > 1 ? [leaves / slot, arrives / slot] : [first, first + 1];
}

/** The steps of a static run end with one that shows the answer. */
function staticSteps({ summary, steps, exchangeCount }, unpack) {
  const end = summary.coordination_time_s;
  const ended = end === undefined ? null : [Math.min(steps.at(-1)?.[4][1] ?? 0, end), end];
  const answer = [exchangeCount, summary.outer_steps, summary.traffic.signalling.bits, summary.traffic.signalling.bits_with_headers, ended, []];
  return [...steps, answer].map(([exchange, outerStep, bits, withHeaders, window, messages], index, all) => {
    const afterGap = index > 0 && exchange > all[index - 1][0] + 1;
    return { index, exchange, outerStep, bits, withHeaders, window, seconds: window?.[1] ?? null, afterGap, messages: messages.map(unpack) };
  });
}

/** In a time-varying run a step is a slot, and its messages are those in transit during it. */
function slotSteps({ time, exchanges }, unpack) {
  const steps = exchanges.number.map((exchange, index) => {
    const [slot, bits, withHeaders] = [exchange - 1, exchanges.bits[index], exchanges.withHeaders[index]];
    const [window, afterGap] = [[slot * time.slot, exchange * time.slot], index > 0 && slot > exchanges.number[index - 1]];
    return { index, slot, exchange, bits, withHeaders, seconds: window[0], window, afterGap, outerStep: 0, messages: [], arrived: [] };
  });
  const sentByPair = new Map();
  for (const flight of time.flights.map(unpack)) {
    const span = spanOf(flight.times, time.slot);
    const message = { ...flight, leaves: flight.times[1] ?? flight.times[0], span, number: sentByPair.get(pairOf(flight)) ?? 0 };
    sentByPair.set(pairOf(flight), message.number + 1);
    const [first, usable] = [Math.floor(span[0] + 1e-9), Math.ceil(flight.times.at(-1) / time.slot)];
    for (const step of steps.slice(indexOfSlot(steps, first), indexOfSlot(steps, Math.max(usable, first + 1)))) step.messages.push(message);
    steps[indexOfSlot(steps, usable)]?.arrived.push(message);
  }
  return steps;
}

function unpacked(data) {
  const { summary } = data;
  const unpack = ([sender, receiver, form, fate, attempt, times, values, exact]) => ({ sender, receiver, form: data.forms[form], fate, attempt, times, values, exact });
  const steps = (data.time ? slotSteps : staticSteps)(data, unpack);
  const watched = watchedBy(steps.flatMap((step) => step.messages));
  const pairs = Object.entries(summary.traffic.signalling.by_link).map(([name, totals]) => {
    const [sender, receiver] = name.split("->").map((end) => (end === "controller" ? CONTROLLER : Number(end.slice(2))));
    return { sender, receiver, ...totals };
  });
  const highestRate = largest([data.exchanges.rates, data.time?.intended ?? [], summary.user_rate_nat_per_s_hz].flat(2));
  const hasController = summary.traffic.signalling.free_messages > 0 || pairs.some(({ sender, receiver }) => Math.min(sender, receiver) === CONTROLLER);
  return { ...data, steps, pairs, highestRate, watched, hasController };
}

/** The step of another run at the same simulated time. */
function stepBeside(run, step, other) {
  if (run.time || run === other) return other.steps[step.index];
  const isTimed = step.window && other.steps[0].window;
  const found = isTimed ? other.steps.find(({ window }) => window[1] >= instantOf(step)) : other.steps[step.index];
  return (!isAnswer(run, step) && found) || other.steps.at(-1);
}

/** The precoders in use at a step, and what the controller has computed by then. */
function stateAt(run, step) {
  const { exchanges, summary, network } = run;
  const row = Math.max(0, exchanges.number.findLastIndex((number) => number <= step.exchange));
  // The controller has evaluated an exchange only once it answers, which is that exchange's last step.
  const answered = run.steps[step.index + 1]?.exchange !== step.exchange || !run.steps[step.index + 1].messages.length;
  const skipped = exchanges.number[row - 1] !== step.exchange - 1;
  const notedRow = run.time ? row : step.exchange === 0 ? -1 : answered ? row : skipped ? -1 : row - 1;
  const notes = Object.entries(exchanges.notes).map(([name, values]) => [name, values[notedRow] ?? null]);
  const answer = isAnswer(run, step);
  return {
    row,
    intended: run.time?.intended[row],
    active: run.time?.active && [...run.time.active[row]].map((flag) => flag === "1"),
    round: answer ? summary.rounds : (exchanges.round[row] ?? 0),
    outerStep: answer ? summary.outer_steps : step.outerStep,
    received: answer ? run.finallyReceived : exchanges.received[row],
    servers: serversOf(answer ? run.clusters?.final : run.clusters?.rows[row]),
    notes: Object.fromEntries(notes.filter(([, value]) => value !== null)),
    efficiency: answer ? summary.ee_nat_per_j_hz : (exchanges.efficiency[row] ?? null),
    powers: answer ? summary.tx_power_w : (exchanges.powers[row] ?? network.limits.map(() => null)),
    rates: answer ? summary.user_rate_nat_per_s_hz : (exchanges.rates[row] ?? network.serving.map(() => null)),
  };
}
