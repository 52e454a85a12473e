// The values in a message: whose they are, and what stands in for them when they are lost.

const VALUES_SHOWN = 6;

/** The users that a built-in scheme's vector speaks of, or null if that is not known. */
function usersIn(run, sender, receiver, part) {
  if (!run.builtIn || !part.perUser) return null;
  const { serving, userAntennas } = run.network;
  // Interference is about the listener's users, and feedback about the speaker's.
  const [about, watcher] = ["interference", "leak"].includes(part.kind) ? [receiver, sender] : [sender, receiver];
  const watched = run.watched.get(watcher);
  const chosen = (j, user) => (about === CONTROLLER ? j !== watcher : j === about) && (watched?.has(user) ?? true);
  const users = serving.flatMap((j, user) => (chosen(j, user) ? [user] : []));
  return users.length * userAntennas ** 2 === part.reals ? users : null;
}

/** Under `report_users`, each BS says once whom it watches. */
function watchedBy(messages) {
  const watched = new Map();
  for (const { sender, form, values } of messages) {
    const listed = values[form.parts.findIndex((part) => part.kind === "users")];
    if (listed) watched.set(sender, new Set([...(watched.get(sender) ?? []), ...listed]));
  }
  return watched;
}

function listed(values, part, users) {
  const size = users?.length ? part.reals / users.length : 1;
  const entries = range(0, Math.min(VALUES_SHOWN, Math.floor(values.length / size))).map((i) => {
    const text = values.slice(i * size, (i + 1) * size).map((value) => real(value)).join(", ");
    return [i > 0 && ", ", users && html("span", { class: "user", "data-user": users[i] }), size > 1 ? `(${text})` : text];
  });
  return [entries, part.reals > entries.length * size && `, … (${whole(part.reals)} in all)`];
}

function valuesText(part, values, users) {
  if (!part.reals) return part.symbol;
  const name = part.unit ? `${part.symbol} [${part.unit}]` : part.symbol;
  return [`${name} ${part.quantised ? "≈" : "="} `, values ? listed(values, part, users) : "(not logged)"];
}

/** What the receiver of a lost part does. */
function standIn(run, step, lost, part, users) {
  if (hasGone(run, step, lost.receiver)) return `${nameOf(lost.receiver)} has dropped out, and nothing is resent`;
  if (!part.perUser) return "it is sent again";
  for (let index = step.index; index >= 0; index -= 1) {
    const earlier = run.steps[index];
    const candidates = run.time ? earlier.messages.filter(({ leaves }) => leaves < lost.leaves) : index < step.index ? earlier.messages : [];
    for (const { sender, receiver, form, fate, values } of candidates.toReversed()) {
      const place = form.parts.findIndex(({ kind, reals }) => kind === part.kind && reals === part.reals);
      if (sender !== lost.sender || receiver !== lost.receiver || fate === "lost" || place < 0) continue;
      const when = run.time ? "the last value" : `the value of exchange ${whole(earlier.exchange)}`;
      return [`${when} stands in`, values[place] && [": ", listed(values[place], part, users)]];
    }
    if (earlier.afterGap) return "a value from an exchange that is not shown stands in";
  }
  return "no earlier value can stand in, so it is sent again";
}
