// The current step in words and values, and what each node has been told.

const MOST_ROWS_IN_PLAY = 60;
const MOST_NODE_CARDS = 21;

function partyOf(nodes, run) {
  const distinct = [...new Set(nodes)];
  if (distinct.length === 1) return distinct[0] === CONTROLLER ? "the controller" : nameOf(distinct[0]);
  return distinct.length === run.network.antennas.length ? "each BS" : `each of ${distinct.length} BSs`;
}

const hasGone = (run, step, node) => node === run.options.dropout_bs && run.goneFrom !== null && step.exchange >= run.goneFrom;

/** Explain a step by its commonest kind of message. A resend holds only a part of what was first sent. */
function explanationOf(run, step, messages) {
  const groups = new Map();
  const firsts = messages.filter(({ attempt }) => attempt === 1);
  const heard = (firsts.length ? firsts : messages).filter(({ receiver }) => !hasGone(run, step, receiver));
  for (const message of heard.length ? heard : messages) {
    const way = message.receiver === CONTROLLER ? "up" : message.sender === CONTROLLER ? "down" : "across";
    const [sentence, formula] = message.form.glosses[message.attempt > 1 ? "resent" : way];
    if (!groups.has(sentence)) groups.set(sentence, { sentence, formula, way, members: [] });
    groups.get(sentence).members.push(message);
  }
  const { sentence, formula, way, members } = [...groups.values()].sort((a, b) => b.members.length - a.members.length)[0];
  const parties = { sender: partyOf(members.map((m) => m.sender), run), receiver: partyOf(members.map((m) => m.receiver), run) };
  if (way === "across" && parties.receiver.startsWith("each")) parties.receiver = "each neighbour";
  const text = sentence.replace(/\{(sender|receiver)\}/g, (_, role) => parties[role]);
  const gone = hasGone(run, step, run.options.dropout_bs) ? ` ${nameOf(run.options.dropout_bs)} has dropped out.` : "";
  return [text[0].toUpperCase() + text.slice(1) + gone, formula];
}

function messageRow(run, step, message) {
  const { sender, receiver, form, fate, values, exact } = message;
  const parts = form.parts.map((part, i) => {
    const users = usersIn(run, sender, receiver, part);
    const precision = `quantised to ${counted(part.eachBits, "bit")}${part.reals > 1 ? " each" : ""} from `;
    return html(
      "div",
      {},
      html("span", { class: "values" }, valuesText(part, values[i], users)),
      fate === "lost" && html("div", { class: "exact stand-in" }, standIn(run, step, message, part, users)),
      fate !== "lost" && part.quantised && exact[i] && html("div", { class: "exact" }, precision, listed(exact[i], part, null)),
    );
  });
  const tag = form.tag && html("div", { class: "exact" }, `tag: ${form.tag}`);
  return [[`${nameOf(sender)} → ${nameOf(receiver)}`, fate && html("div", {}, badge(fate))], [parts, tag], whole(form.bits)];
}

/** Fill the story's table, and end its box at a whole row. */
function tellRows(rows, count) {
  const box = byId("messages");
  box.replaceChildren(rows);
  box.style.maxHeight = byId("more").textContent = "";
  if (box.scrollHeight <= box.clientHeight + 1) return;
  byId("more").textContent = "…";
  box.scrollTop = 0;
  const { top, height } = box.getBoundingClientRect();
  const ends = [...box.querySelectorAll("tbody tr")].map((row) => row.getBoundingClientRect().bottom - top).filter((end) => end <= height);
  if (ends.length) box.style.maxHeight = `${ends.at(-1)}px`;
  byId("more").textContent = `Scroll for ${counted(count - ends.length, "more row")}.`;
}

function tellMessages(run, step, messages, heading) {
  const shown = document.body.classList.contains("playing") ? messages.slice(0, MOST_ROWS_IN_PLAY) : messages;
  const rows = shown.map((message) => messageRow(run, step, message));
  tellRows(rows.length ? table([heading, "values sent", "bits"], rows, 2, (i) => ({ class: shown[i].fate })) : "", messages.length);
}

function tellAnswer({ summary, network, bound }) {
  const ending = summary.converged ? "has converged" : `was stopped by ${summary.stopped_by}, before it converged`;
  byId("sentence").textContent = `The run ${ending}, and each BS transmits with its final precoders.`;
  byId("formula").textContent = "efficiency = Σ α·rate / (ξ·Σ‖w‖² + idle power)";
  const rows = [
    ["efficiency", `${real(summary.ee_nat_per_j_hz, 6)} nat/J/Hz`],
    ["sum rate", `${real(summary.sum_rate_nat_per_s_hz, 6)} nat/s/Hz`],
    ...summary.tx_power_w.map((power, j) => [`power of BS ${j}`, `${real(power)} of ${real(network.limits[j])} W`]),
  ];
  if (network.floors) rows.push(["floors", summary.floors_met ? "all met" : `missed by users ${summary.users_below_floor.join(", ")}`]);
  if (bound) rows.push(["share of the proven bound", `${real((100 * summary.ee_nat_per_j_hz) / bound)}%`]);
  tellRows(table(["on the true channels", ""], rows, 1), rows.length);
}

function tellStep(run, step) {
  tellDecision(run, step);
  byId("work").textContent = workText(run, step);
  if (run.time) return tellSlot(run, step);
  if (!step.messages.length) return tellAnswer(run);
  [byId("sentence").textContent, byId("formula").textContent] = explanationOf(run, step, step.messages);
  tellMessages(run, step, step.messages, "message");
}

/** For each node, the values in force by sender and kind. Skipped exchanges end what can be known. */
function knowledgeAt(run, current) {
  const known = new Map(range(CONTROLLER, run.network.antennas.length).map((node) => [node, new Map()]));
  for (let index = current.index; index >= 0; index -= 1) {
    const step = run.steps[index];
    for (const { sender, receiver, form, fate, values, leaves } of (step.arrived ?? step.messages).toReversed()) {
      form.parts.forEach((part, i) => {
        const late = part.perUser && receiver !== CONTROLLER && fate !== "free" ? (run.options.delay_rounds ?? 0) : 0;
        const key = `${sender} ${part.kind}`;
        const entry = known.get(receiver).get(key) ?? { sender, part, late, age: -1, settled: false };
        known.get(receiver).set(key, entry);
        if (entry.settled) return;
        entry.age += 1;
        if (fate !== "lost") Object.assign(entry, { values: values[i], leaves, arrived: true, fresh: step === current, settled: entry.age >= late });
      });
    }
    if (step.afterGap) break;
  }
  return known;
}

function ownKnowledge(run, node, state) {
  const noted = Object.entries(state.notes).flatMap(([key, value]) => {
    const [, name, bs] = key.match(NOTED_AT_BS) ?? [null, key, CONTROLLER];
    return Number(bs) === node && key !== "f" ? [`${NOTE_NAMES.get(name) ?? name} = ${real(value)}`] : [];
  });
  if (node === CONTROLLER) return noted.join("; ") || "the weights and the power model";
  const channels = `its own ${run.network.serving.length} × ${run.network.antennas[node]} channels`;
  return [`${channels}, and its precoders (${real(state.powers[node])} W)`, ...noted].join("; ");
}

const NOTE_NAMES = new Map([
  ["eta", "η"],
  ["g", "G"],
  ["estimated_ee", "efficiency"],
  ["eta_low", "lower η"],
  ["eta_high", "upper η"],
  ["floor_share", "least share of a floor"],
]);

const bySenderAndKind = (a, b) => a.sender - b.sender || a.part.kind.localeCompare(b.part.kind);

function tellKnowledge(run, step, state) {
  const known = [...knowledgeAt(run, step)].filter(([node]) => node !== CONTROLLER || run.hasController);
  const cards = known.slice(0, MOST_NODE_CARDS).map(([node, entries]) => {
    const arrived = [...entries.values()].filter((entry) => entry.arrived).sort(bySenderAndKind);
    const lines = arrived.map(({ sender, part, values, fresh, age, late, leaves }) =>
      html(
        "div",
        { class: fresh ? "fresh" : age > late ? "stale" : "" },
        html("small", {}, `${nameOf(sender)}: `),
        valuesText(part, values, usersIn(run, sender, node, part)),
        run.time && badge(`sent ${duration(step.seconds - leaves)} ago`),
        age > 0 && badge(age > late ? "newer one lost" : `${age} late`),
      ),
    );
    const own = html("p", {}, ownKnowledge(run, node, state));
    return html("div", { class: node === CONTROLLER ? "controller" : "", style: `border-color: ${colourOf(node)}` }, html("h3", {}, nameOf(node)), own, lines);
  });
  byId("knowledge").replaceChildren(...cards, known.length > cards.length ? `and ${known.length - cards.length} more BSs` : "");
}
