// The current step in words and values.

const MOST_ROWS_IN_PLAY = 60;
const MOST_ROWS = 200;

function partyOf(nodes, run) {
  const stations = distinct(nodes).filter((node) => node !== CONTROLLER);
  const some = stations.length === run.network.antennas.length ? "each BS" : `each of ${stations.length} BSs`;
  return inWords([...(nodes.includes(CONTROLLER) ? [inProse(CONTROLLER)] : []), ...(stations.length > 1 ? [some] : stations.map(nameOf))]);
}

/** The messages by their sentence, the commonest first. A resend holds only a part of what was first sent. */
function groupsOf(run, step, messages) {
  const groups = new Map();
  const firsts = messages.filter(({ attempt }) => attempt === 1);
  const awaited = (firsts.length ? firsts : messages).filter(({ receiver }) => !hasDroppedOut(run, step, receiver));
  for (const message of awaited.length ? awaited : messages) {
    const way = message.receiver === CONTROLLER ? "up" : message.sender === CONTROLLER ? "down" : "across";
    const [sentence, formula] = message.form.glosses[message.attempt > 1 ? "resent" : way];
    if (!groups.has(sentence)) groups.set(sentence, { sentence, formula, members: [] });
    groups.get(sentence).members.push(message);
  }
  return [...groups.values()].sort((a, b) => b.members.length - a.members.length);
}

/** The group that the sentence explains. Where MPI calls overlap, that is the one already under way. */
function leadingGroup(run, step, messages) {
  const groups = groupsOf(run, step, messages);
  const before = new Set(run.steps[step.index - 1]?.messages.map(({ form }) => form.collective).filter(Boolean));
  return groups.find(({ members }) => before.has(members[0].form.collective)) ?? groups[0];
}

/** Where not every sender sends to every receiver, the sentence must not say so. */
function partiesOf(run, members) {
  const [senders, receivers] = ["sender", "receiver"].map((role) => distinct(members.map((message) => message[role])));
  const sender = partyOf(senders, run);
  if (senders.length === 1 || receivers.length === 1) return { sender, receiver: partyOf(receivers, run) };
  if (!members[0].form.at) return { sender, receiver: "each neighbour" };
  return { sender: `each of ${senders.length} ranks`, receiver: distinct(members.map(pairOf)).length > senders.length ? "one or more others" : "one other" };
}

function explain(run, step, messages) {
  const { sentence, formula, members } = leadingGroup(run, step, messages);
  const parties = partiesOf(run, members);
  const gone = hasDroppedOut(run, step, run.options.dropout_bs) ? ` ${nameOf(run.options.dropout_bs)} has dropped out.` : "";
  say(capitalised(sentence.replace(/\{(sender|receiver)\}/g, (_, role) => parties[role]) || " ") + gone, formula, Boolean(members[0].form.at));
}

function say(sentence, formula = "", isSourceCode = false) {
  byId("sentence").textContent = sentence;
  byId("formula").textContent = formula;
  byId("formula").classList.toggle("code", isSourceCode);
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
  const tag = (form.tag || form.at) && html("div", { class: "exact" }, form.at ? `${form.parts[0].kind} at ${form.at}` : `tag: ${form.tag}`);
  return [[`${nameOf(sender)} → ${nameOf(receiver)}`, fate && html("div", {}, badge(fate))], [parts, tag], whole(form.bits)];
}

/** Fill the story's table, and end its box at a whole row. */
function showRows(rows, count) {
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

function showMessages(run, step, messages, heading, count = messages.length) {
  const shown = messages.slice(0, document.body.classList.contains("playing") ? MOST_ROWS_IN_PLAY : MOST_ROWS);
  const rows = shown.map((message) => messageRow(run, step, message));
  showRows(rows.length ? table([heading, "values sent", "bits"], rows, 2, (i) => ({ class: shown[i].fate })) : "", rows.length);
  if (count > rows.length) byId("more").append(` ${whole(count - rows.length)} of the messages are not listed.`);
}

function showStep(run, step) {
  showDecision(run, step);
  byId("work").replaceChildren(html("b", {}, stragglerText(run, step)), " ", workText(run, step));
  byId("work").hidden = !byId("work").textContent.trim();
  if (run.time) return showSlot(run, step);
  if (isAnswer(run, step)) return showAnswer(run);
  explain(run, step, step.messages);
  showMessages(run, step, step.messages, "message");
}
