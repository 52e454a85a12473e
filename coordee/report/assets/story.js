// The current step in words and values, and what each node has been told.

const VALUES_SHOWN = 6;
const MOST_ROWS = 60;
const MOST_NODE_CARDS = 21;

const badge = (text) => html("span", { class: "badge" }, text);
const listed = (values, reals) =>
  values.slice(0, VALUES_SHOWN).map((value) => real(value)).join(", ") + (reals > VALUES_SHOWN ? `, … (${whole(reals)} in all)` : "");

function valuesText(part, values) {
  if (!part.reals) return part.symbol;
  const name = part.unit ? `${part.symbol} [${part.unit}]` : part.symbol;
  return `${name} ${part.quantised ? "≈" : "="} ${values ? listed(values, part.reals) : "(not logged)"}`;
}

function partyOf(nodes, run) {
  const distinct = [...new Set(nodes)];
  if (distinct.length === 1) return distinct[0] === CONTROLLER ? "the controller" : nameOf(distinct[0]);
  return distinct.length === run.network.antennas.length ? "each BS" : `each of ${distinct.length} BSs`;
}

/** Explain a step by its commonest kind of message. */
function explanationOf(run, messages) {
  const groups = new Map();
  for (const message of messages) {
    const way = message.receiver === CONTROLLER ? "up" : message.sender === CONTROLLER ? "down" : "across";
    const [sentence, formula] = message.form.glosses[way];
    if (!groups.has(sentence)) groups.set(sentence, { sentence, formula, way, members: [] });
    groups.get(sentence).members.push(message);
  }
  const { sentence, formula, way, members } = [...groups.values()].sort((a, b) => b.members.length - a.members.length)[0];
  const parties = { sender: partyOf(members.map((m) => m.sender), run), receiver: partyOf(members.map((m) => m.receiver), run) };
  if (way === "across" && parties.receiver.startsWith("each")) parties.receiver = "each neighbour";
  const text = sentence.replace(/\{(sender|receiver)\}/g, (_, role) => parties[role]);
  return [text[0].toUpperCase() + text.slice(1), formula];
}

function messageRow({ sender, receiver, form, fate, values, exact }) {
  const parts = form.parts.map((part, i) =>
    html(
      "div",
      {},
      html("span", { class: "values" }, valuesText(part, values[i])),
      part.quantised && exact[i] && html("div", { class: "exact" }, `quantised to ${counted(part.bits, "bit")} from ${listed(exact[i], part.reals)}`),
    ),
  );
  const tag = form.tag && html("div", { class: "exact" }, `tag: ${form.tag}`);
  return [[`${nameOf(sender)} → ${nameOf(receiver)}`, fate && badge(fate)], [parts, tag], whole(form.bits)];
}

function tellAnswer({ summary, network }) {
  const ending = summary.converged ? "has converged" : `was stopped by ${summary.stopped_by}, before it converged`;
  byId("sentence").textContent = `The run ${ending}, and each BS transmits with its final precoders.`;
  byId("formula").textContent = "efficiency = Σ α·rate / (ξ·Σ‖w‖² + idle power)";
  const rows = [
    ["efficiency", `${real(summary.ee_nat_per_j_hz, 6)} nat/J/Hz`],
    ["sum rate", `${real(summary.sum_rate_nat_per_s_hz, 6)} nat/s/Hz`],
    ...summary.tx_power_w.map((power, j) => [`power of BS ${j}`, `${real(power)} of ${real(network.limits[j])} W`]),
  ];
  byId("messages").replaceChildren(table(["on the true channels", ""], rows, 1));
}

function tellStep(run, step) {
  if (!step.messages.length) return tellAnswer(run);
  [byId("sentence").textContent, byId("formula").textContent] = explanationOf(run, step.messages);
  const shown = step.messages.slice(0, MOST_ROWS);
  const more = step.messages.length - shown.length;
  const rows = table(["message", "values sent", "bits"], shown.map(messageRow), 2, (i) => ({ class: shown[i].fate }));
  byId("messages").replaceChildren(rows, more ? `and ${whole(more)} more` : "");
}

/** For each node, the values in force by sender and kind. Skipped exchanges end what can be known. */
function knowledgeAt(run, current) {
  const known = new Map(range(CONTROLLER, run.network.antennas.length).map((node) => [node, new Map()]));
  for (let index = current.index; index >= 0; index -= 1) {
    const step = run.steps[index];
    for (const { sender, receiver, form, fate, values } of step.messages.toReversed()) {
      form.parts.forEach((part, i) => {
        const late = part.perUser && receiver !== CONTROLLER && fate !== "free" ? (run.options.delay_rounds ?? 0) : 0;
        const key = `${sender} ${part.kind}`;
        const entry = known.get(receiver).get(key) ?? { sender, part, late, age: -1, settled: false };
        known.get(receiver).set(key, entry);
        if (entry.settled) return;
        entry.age += 1;
        if (fate !== "lost") Object.assign(entry, { values: values[i], arrived: true, fresh: step === current, settled: entry.age >= late });
      });
    }
    if (step.afterGap) break;
  }
  return known;
}

function ownKnowledge(run, node, state) {
  if (node === CONTROLLER) {
    const noted = Object.entries(state.notes).filter(([name]) => name !== "f");
    return noted.map(([name, value]) => `${NOTE_NAMES.get(name) ?? name} = ${real(value)}`).join("; ") || "the weights and the power model";
  }
  const channels = `its own ${run.network.serving.length} × ${run.network.antennas[node]} channels`;
  return `${channels}, and its precoders (${real(state.powers[node])} W)`;
}

const NOTE_NAMES = new Map([
  ["eta", "η"],
  ["g", "G"],
  ["estimated_ee", "efficiency"],
  ["eta_low", "lower η"],
  ["eta_high", "upper η"],
]);

const bySenderAndKind = (a, b) => a.sender - b.sender || a.part.kind.localeCompare(b.part.kind);

function tellKnowledge(run, step, state) {
  const known = [...knowledgeAt(run, step)];
  const cards = known.slice(0, MOST_NODE_CARDS).map(([node, entries]) => {
    const arrived = [...entries.values()].filter((entry) => entry.arrived).sort(bySenderAndKind);
    const lines = arrived.map(({ sender, part, values, fresh, age, late }) =>
      html(
        "div",
        { class: fresh ? "fresh" : age > late ? "stale" : "" },
        html("small", {}, `${nameOf(sender)}: `),
        valuesText(part, values),
        age > 0 && badge(age > late ? "newer one lost" : `${age} late`),
      ),
    );
    const own = html("p", {}, ownKnowledge(run, node, state));
    return html("div", { style: `border-color: ${colourOf(node)}` }, html("h3", {}, nameOf(node)), own, lines);
  });
  byId("knowledge").replaceChildren(...cards, known.length > cards.length ? `and ${known.length - cards.length} more BSs` : "");
}
