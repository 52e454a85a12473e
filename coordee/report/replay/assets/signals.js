// Where each precoder's power goes, in dB over the noise: as rays on the map, and as a table.

const FAINTEST_DB = -10;
const MOST_TABLED_USERS = 12;

const signed = (db) => (db <= -60 ? "none" : `${db > 0 ? "+" : ""}${real(db)}`);
const inDecibels = (ratio) => 10 * Math.log10(ratio);

/** As in the summary: under a thousandth of the best user's rate. */
const isUnserved = (rates, user) => rates[user] !== null && rates[user] <= largest(rates) / 1000;

/** A wedge that widens from a BS to a user, by how far its power stands out. */
function ray(from, to, db, size, look, title) {
  const across = Math.atan2(to[1] - from[1], to[0] - from[0]) + Math.PI / 2;
  const half = size * Math.min(13, 0.36 * (db - FAINTEST_DB));
  const points = [from, polar(half, across, to), polar(-half, across, to)].join(" ");
  return db > FAINTEST_DB && svg("polygon", { points, ...look }, svg("title", {}, `${title}: ${signed(db)} dB over the noise`));
}

/** The rays of one state. Interference within a cell would lie under its signals, so only the table has it.
 * Interference at an inactive user harms nobody. */
function raysOf(map, { received: [signals, , interference], active, servers }, watchedUser) {
  const { serving } = map.run.network;
  const fade = (user) => (watchedUser === undefined || user === watchedUser ? 1 : 0.25);
  const byLink = new Map();
  for (const [precoder, user, db] of interference.filter(([precoder, user]) => serving[precoder] !== serving[user] && (active?.[user] ?? true))) {
    const key = `${serving[precoder]} ${user}`;
    byLink.set(key, (byLink.get(key) ?? 0) + 10 ** (db / 10));
  }
  const interfering = [...byLink].map(([key, ratio]) => {
    const [j, user] = key.split(" ").map(Number);
    const look = { class: "interference", fill: INTERFERENCE, opacity: (ratio > 1 ? 0.6 : 0.3) * fade(user) };
    return ray(map.stations[j], map.users[user], Math.round(inDecibels(ratio)), map.size, look, `${servers ? `the transmission to BS ${j}'s users` : `BS ${j}`} interferes with user ${user}`);
  });
  // Under joint transmission each serving BS gets a wedge for the user's whole signal, since their amplitudes add up.
  const wanted = signals.map((db, user) =>
    (servers?.[user] ?? [serving[user]]).map((j) => {
      const look = { class: "signal", fill: colourOf(serving[user]), opacity: (j === serving[user] ? 0.85 : 0.4) * fade(user) };
      return ray(map.stations[j], map.users[user], db, map.size, look, `the signal of user ${user}${servers ? ` from ${serversText(servers[user])}` : ""}`);
    }),
  );
  return [interfering, wanted];
}

function showReceivedPowers({ network: { serving } }, { received, rates, active, servers }) {
  if (!received) return byId("received").replaceChildren("This folder holds no precoders for this step. The last step has them.");
  const [signals, totals, interference] = received;
  const tabled = serving.length <= MOST_TABLED_USERS ? range(0, serving.length) : [];
  const rows = serving.map((_, user) => [
    [`user ${user}`, active && !active[user] ? badge("inactive") : isUnserved(rates, user) && badge("unserved")],
    ...(servers ? [inWords(servers[user], 8) || "none"] : []),
    html("b", {}, signed(signals[user])),
    html("b", { class: totals[user] > 0 ? "stale" : "" }, signed(totals[user])),
    ...tabled.map((precoder) => {
      const entry = interference.find(([from, to]) => from === precoder && to === user);
      return entry ? signed(entry[2]) : precoder === user ? "" : "·";
    }),
  ]);
  const header = ["at", ...(servers ? ["served by BS"] : []), "signal", "interference", ...tabled.map((precoder) => html("span", { style: `color: ${colourOf(serving[precoder])}` }, `w${precoder}`))];
  const key = tabled.length ? `A column w is the interference from that user's precoder; · is ${real(FAINTEST_DB)} dB or less, or not among its strongest.` : "";
  byId("received").replaceChildren(table(header, rows, 1), html("p", { class: "exact" }, key));
}
