// The player, which holds the current step and shows it; and the page's start.

const FLIGHT_MS = 450;

function positionText(run, step) {
  const { outerStep, round } = stateAt(run, step);
  const count = run.time ? `slot ${whole(step.slot + 1)} of ${whole(run.exchangeCount)}` : `step ${whole(step.index + 1)} of ${whole(run.steps.length)}`;
  const place = run.time ? [] : [run.summary.outer_steps && `outer step ${outerStep}`, `round ${whole(round)}`];
  return [count, ...place, step.seconds !== null && duration(step.seconds)].filter(Boolean).join(" · ");
}

/** Keep the cards and controls that these runs need. */
function prepare(runs) {
  const [{ time, steps }] = runs;
  byId("comparison").hidden = runs.length < 2;
  for (const place of range(0, MOST_SIDE_BY_SIDE)) {
    const options = runs.map(({ name }, value) => html("option", { value }, name));
    byId(idAt("run", place)).append(...options, ...(place ? [html("option", { value: "" }, "none")] : []));
    byId(idAt("run", place)).closest("label").hidden = runs.length < Math.max(2, place + 1);
  }
  for (const id of ["sequence", "overhead", "race", "rates", "g"]) showCard(id, !time);
  showCard("ages", time);
  byId("next-activation").hidden = byId("arrival").hidden = byId("hint").hidden = !time?.activations?.length;
  document.body.classList.toggle("time-varying", Boolean(time));
  if (time) byId("speed").value = "30";
  const isTimed = Boolean(steps[0].window);
  showCard("timeline", isTimed);
  byId("further").append(...(time ? ["eta", "powers", "bits"] : isTimed ? ["powers", "bits"] : []).map((id) => byId(id).closest(".card")));
  byId("terms").append(...Object.entries(PAGE.terms).map(([term, meaning]) => html("div", {}, html("dt", {}, term), html("dd", {}, meaning))));
}

class Player {
  constructor(runs) {
    Object.assign(this, { index: 0, playing: false, visited: [] }); // `visited` has the activations that N has left
    this.stage = new Stage(() => this.redraw());
    this.setShown(firstShown(runs));
  }

  /** The run that is replayed. Any others in `shown` stand beside it. */
  get run() {
    return this.shown[0];
  }

  get step() {
    return this.run.steps[this.index];
  }

  /** Put a run, or none, in a place on the stage. If it stands in another already, the two change places. */
  choose(run, place = 0) {
    const shown = this.shown.map((each) => (each === run ? this.shown[place] : each));
    shown[place] = run;
    shown[0] ??= run;
    if (shown[0] !== this.run && !this.run.time) this.index = 0;
    this.setShown(distinct(shown.filter(Boolean)));
  }

  setShown(shown) {
    this.pause();
    this.shown = shown;
    const { run } = this;
    for (const place of range(0, MOST_SIDE_BY_SIDE)) byId(idAt("run", place)).value = shown[place] ? RUNS.indexOf(shown[place]) : "";
    byId("position").style.width = `${0.9 * (positionText(run, run.steps.at(-1)).length + 4)}ch`; // or the slider would move
    byId("slider").max = run.steps.length - 1;
    byId("next-incident").hidden = !incidentSteps(shown).length;
    markSlider(shown);
    showHeadline(run);
    drawMatrix(run);
    showOverhead(run);
    if (RUNS.length > 1) showComparison(RUNS, run, (other) => this.choose(other));
    this.redraw();
  }

  redraw() {
    this.stage.arrange(this.shown);
    this.show(this.index);
  }

  reply(text) {
    byId("reply").textContent = text;
  }

  /** Go to the next or the last time that a user becomes active and suffers for it. */
  nextActivation(direction) {
    if (!this.run.time?.activations?.length) return;
    const order = ({ slot, user }) => slot + (user + 1) / (this.run.network.serving.length + 1);
    const then = this.activation ? order(this.activation) : this.step.slot;
    const now = direction > 0 ? Math.max(then, this.step.slot) : then;
    const visited = direction < 0 ? [this.visited.toSorted((a, b) => order(a) - order(b))] : [];
    const kinds = [...visited, ...rankedActivations(this.shown)].map((kind) => kind.filter((each) => direction * (order(each) - now) > 0));
    const activation = kinds.find((kind) => kind.length)?.at(direction > 0 ? 0 : -1);
    if (!activation) return this.reply(`No user becomes active ${direction > 0 ? "later" : "earlier"} on this page.`);
    this.visited.push((this.activation = activation));
    this.seek(indexOfSlot(this.run.steps, activation.slot));
  }

  awaitUpdate() {
    if (!this.activation) this.nextActivation(1);
    if (!this.activation) return;
    const arrivals = this.shown.flatMap((run) => arrivalOf(versionIn(run, this.activation)) ?? []).filter((slot) => slot > this.step.slot);
    if (!arrivals.length) return this.reply(noArrivalText(this.shown, this.activation));
    const slot = largest(arrivals.filter((each) => each <= smallest(arrivals) + 1)); // a slot apart is together
    const step = this.run.steps[indexOfSlot(this.run.steps, slot)];
    if (step?.slot === slot) this.seek(step.index);
    else this.reply("The update arrives in a slot that this thinned page leaves out.");
  }

  /** Go to the next or the last outage or crash. */
  nextIncident(direction) {
    const stops = incidentSteps(this.shown).map(({ stop }) => stop).filter((stop) => direction * (stop - this.index) > 0);
    if (!stops.length) return this.reply(`No outage or crash comes ${direction > 0 ? "later" : "earlier"} on this page.`);
    this.activation = undefined;
    this.seek((direction > 0 ? smallest : largest)(stops));
  }

  show(index) {
    this.index = Math.max(0, Math.min(this.run.steps.length - 1, index));
    const { run, step, shown } = this;
    const state = stateAt(run, step);
    byId("position").value = positionText(run, step);
    byId("slider").value = this.index;
    this.reply("");
    if (this.activation && !isAround(shown, this.activation, step)) this.activation = undefined;
    this.stage.show(step, this.activation);
    document.querySelector(".story").classList.toggle("of-activation", Boolean(this.activation));
    showIncidents(shown, step, Boolean(this.activation));
    if (this.activation) showActivation(shown, this.activation, step);
    else showStep(run, step);
    showReceivedPowers(run, state);
    showKnowledge(run, step, state);
    if (run.time) drawSlot(shown, step);
    else if (RUNS.length > 1) drawRace(RUNS, run);
    drawProgress(run, step, state);
    if (step.window) drawTimeline(run, step);
    if (!run.time) drawSequence(byId("sequence"), run, step);
  }

  /** Call `frame` with the milliseconds since its last call, for as long as it returns true. */
  animate(frame) {
    cancelAnimationFrame(this.animation);
    let before = performance.now();
    const tick = (now) => {
      const elapsed = Math.max(0, now - before);
      before = now;
      if (frame(elapsed)) this.animation = requestAnimationFrame(tick);
    };
    this.animation = requestAnimationFrame(tick);
  }

  seek(index) {
    this.pause();
    this.show(index);
    if (matchMedia("(prefers-reduced-motion: reduce)").matches) return;
    let share = 0.1;
    this.animate((elapsed) => {
      share = Math.min(RESTING_SHARE, share + (RESTING_SHARE * elapsed) / FLIGHT_MS);
      this.stage.fly(share);
      return share < RESTING_SHARE;
    });
  }

  /** Move to the first step of the next or previous group, such as an exchange. */
  skip(direction, groupOf) {
    const { steps } = this.run;
    let index = this.index + direction;
    const begins = (i) => groupOf(steps[i]) !== groupOf(steps[i - 1]);
    while (index > 0 && index < steps.length - 1 && !begins(index)) index += direction;
    this.seek(index);
  }

  play() {
    const last = this.run.steps.length - 1;
    if (this.index === last) this.show(0);
    this.setPlaying(true);
    let share = 0;
    this.animate((elapsed) => {
      share += (Math.min(elapsed, 250) / 1000) * Number(byId("speed").value);
      if (share >= 1) this.show(this.index + Math.floor(share));
      share %= 1;
      this.stage.fly(this.run.time ? share : 0.1 + 0.8 * share);
      if (this.index === last) this.seek(last);
      return this.playing;
    });
  }

  pause() {
    cancelAnimationFrame(this.animation);
    this.setPlaying(false);
  }

  setPlaying(playing) {
    this.playing = document.body.classList.toggle("playing", playing);
    byId("play").textContent = playing ? "Pause" : "Play";
    byId("sentence").setAttribute("aria-live", playing ? "off" : "polite");
  }
}

const RUNS = PAGE.runs.map(unpacked);
prepare(RUNS);
connectControls(new Player(RUNS));
