// Where each beam's power goes, in dB over the noise: as rays on the map, and as a table.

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

/** The rays of one state. Leaks into a BS's own cell would lie under its signals, so only the table has them.
 * A leak at an idle user harms nobody. */
function raysOf(map, { beams: [signals, , leaks], busy }, watchedUser) {
  const { serving } = map;
  const fade = (user) => (watchedUser === undefined || user === watchedUser ? 1 : 0.25);
  const byLink = new Map();
  for (const [beam, user, db] of leaks.filter(([beam, user]) => serving[beam] !== serving[user] && (busy?.[user] ?? true))) {
    const key = `${serving[beam]} ${user}`;
    byLink.set(key, (byLink.get(key) ?? 0) + 10 ** (db / 10));
  }
  const leaked = [...byLink].map(([key, ratio]) => {
    const [j, user] = key.split(" ").map(Number);
    const look = { class: "leak", fill: LEAK, opacity: (ratio > 1 ? 0.6 : 0.3) * fade(user) };
    return ray(map.stations[j], map.users[user], Math.round(inDecibels(ratio)), map.size, look, `BS ${j} leaks to user ${user}`);
  });
  const wanted = signals.map((db, user) => {
    const look = { class: "signal", fill: colourOf(serving[user]), opacity: 0.85 * fade(user) };
    return ray(map.stations[serving[user]], map.users[user], db, map.size, look, `the signal of user ${user}`);
  });
  return [leaked, wanted];
}

function tellBeams({ network: { serving } }, { beams, rates, busy }) {
  if (!beams) return byId("beams").replaceChildren("This folder holds no beams for this step. The last step has them.");
  const [signals, heard, leaks] = beams;
  const tabled = serving.length <= MOST_TABLED_USERS ? range(0, serving.length) : [];
  const rows = serving.map((_, user) => [
    [`user ${user}`, busy && !busy[user] ? badge("idle") : isUnserved(rates, user) && badge("unserved")],
    html("b", {}, signed(signals[user])),
    html("b", { class: heard[user] > 0 ? "stale" : "" }, signed(heard[user])),
    ...tabled.map((beam) => {
      const leak = leaks.find(([from, to]) => from === beam && to === user);
      return leak ? signed(leak[2]) : beam === user ? "" : "·";
    }),
  ]);
  const header = ["at", "signal", "all leaks", ...tabled.map((beam) => html("span", { style: `color: ${colourOf(serving[beam])}` }, `w${beam}`))];
  const key = tabled.length ? `A column w is the leak of that user's beam; · is ${real(FAINTEST_DB)} dB or less, or not among its strongest.` : "";
  byId("beams").replaceChildren(table(header, rows, 1), html("p", { class: "exact" }, key));
}
