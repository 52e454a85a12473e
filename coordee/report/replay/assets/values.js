// The values in a message: whose they are, and what stands in for them when they are lost.

const ENTRIES_SHOWN = { real: 6, complex: 3, matrix: 2 };

/** The users that a built-in scheme's vector speaks of, or null if that is not known. */
function usersIn(run, sender, receiver, part) {
  if (!run.builtIn || !part.perUser) return null;
  const { serving } = run.network;
  // Interference is about the receiver's users, and feedback about the sender's.
  const [about, watcher] = ["interference", "leak"].includes(part.kind) ? [receiver, sender] : [sender, receiver];
  const watched = run.watched.get(watcher);
  const chosen = (j, user) => (about === CONTROLLER ? j !== watcher : j === about) && (watched?.has(user) ?? true);
  const users = serving.flatMap((j, user) => (chosen(j, user) ? [user] : []));
  return users.length * part.size === part.reals ? users : null;
}

/** Under `report_users`, each BS sends once the list of users on which it reports. */
function watchedBy(messages) {
  const watched = new Map();
  for (const { sender, form, values } of messages) {
    const listed = values[form.parts.findIndex((part) => part.kind === "users")];
    if (listed) watched.set(sender, new Set([...(watched.get(sender) ?? []), ...listed]));
  }
  return watched;
}

const complexText = (re, im) => (im ? `${real(re, 3)}${im < 0 ? "−" : "+"}${real(Math.abs(im), 3)}j` : real(re, 3));

/** A Hermitian matrix travels as reals: the real parts on and below the diagonal, and the imaginary parts above it. */
function matrixOf(reals) {
  const size = Math.sqrt(reals.length);
  const entry = (row, column) => {
    const [low, high] = [Math.min(row, column), Math.max(row, column)];
    return complexText(reals[high * size + low], Math.sign(column - row) * reals[low * size + high]);
  };
  const entries = range(0, size).map((row) => range(0, size).map((column) => html("span", {}, entry(row, column))));
  return html("span", { class: "matrix", style: `grid-template-columns: repeat(${size}, auto)` }, entries);
}

const ENTRY_AS = { real: ([value]) => real(value), complex: (parts) => complexText(...parts), matrix: matrixOf };

function listed(values, { entry, size, reals }, users) {
  const count = Math.min(ENTRIES_SHOWN[entry], Math.floor(values.length / size));
  const entries = range(0, count).map((i) => {
    const user = users && html("span", { class: "user", "data-user": users[i] });
    return [i > 0 && ", ", html("span", { class: "entry" }, user, ENTRY_AS[entry](values.slice(i * size, (i + 1) * size)))];
  });
  return [entries, reals > count * size && `${count ? ", " : ""}… (${whole(reals / size)} in all)`];
}

function valuesText(part, values, users) {
  if (!part.reals) return part.symbol;
  const name = part.unit ? `${part.symbol} [${part.unit}]` : part.symbol;
  return [`${name}${part.quantised ? " ≈" : part.symbol.includes(",") ? ":" : " ="} `, values ? listed(values, part, users) : "(not logged)"];
}

/** What the receiver of a lost part does. */
function standIn(run, step, lost, part, users) {
  if (hasCrashed(run, lost.receiver, run.options.loss ? lost.times?.at(-1) : Infinity)) return `${inProse(lost.receiver)} crashes before it can use this`;
  if (hasDroppedOut(run, step, lost.receiver)) return `${nameOf(lost.receiver)} has dropped out, and nothing is resent`;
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
