// What each node knows at the current step.

const MOST_NODE_CARDS = 21;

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
        if (!["lost", "unread"].includes(fate)) Object.assign(entry, { values: values[i], leaves, arrived: true, fresh: step === current, settled: entry.age >= late });
      });
    }
    if (step.afterGap) break;
  }
  return known;
}

function ownKnowledge(run, node, state) {
  const noted = Object.entries(state.notes).flatMap(([key, value]) => {
    const [, name, bs] = key.match(NOTED_AT_BS) ?? [null, key, CONTROLLER];
    return Number(bs) === node && !(run.builtIn && key === "f") ? [`${noteName(run, name)} = ${real(value)}`] : [];
  });
  if (node === CONTROLLER) return noted.join("; ") || "the weights and the power model";
  const { serving, userAntennas, antennas } = run.network;
  const channels = `its CSI: a ${userAntennas} × ${antennas[node]} channel for each ${"pilot_hold_s" in run.options ? "user that sends pilots" : `of ${counted(serving.length, "user")}`}`;
  return [`${channels}, and its precoders (${real(state.powers[node])} W)`, ...noted].join("; ");
}

const bySenderAndKind = (a, b) => a.sender - b.sender || a.part.kind.localeCompare(b.part.kind);

function showKnowledge(run, step, state) {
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
    return html("div", { class: node === CONTROLLER ? "controller" : "", style: `border-color: ${colourOf(node)}` }, html("h3", {}, nameOf(node), hasCrashedBy(run, step, node) && badge("crashed")), own, lines);
  });
  byId("knowledge").replaceChildren(...cards, known.length > cards.length ? `and ${known.length - cards.length} more BSs` : "");
}
