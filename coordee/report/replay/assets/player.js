// The replay's controls, and the page's start.

const FLIGHT_MS = 450;
const SLOTS_A_PAGE = 50;

/** The steps of a still run end with one that shows the answer. */
function stillSteps({ summary, steps, exchangeCount }, unpack) {
  const ended = "coordination_time_s" in summary ? [steps.at(-1)?.[4][1] ?? 0, summary.coordination_time_s] : null;
  const answer = [exchangeCount, summary.outer_steps, summary.traffic.signalling.bits, summary.traffic.signalling.bits_with_headers, ended, []];
  return [...steps, answer].map(([exchange, outerStep, bits, withHeaders, window, messages], index, all) => {
    const afterGap = index > 0 && exchange > all[index - 1][0] + 1;
    return { index, exchange, outerStep, bits, withHeaders, window, seconds: window?.[1] ?? null, afterGap, messages: messages.map(unpack) };
  });
}

/** Give names to the compact arrays of data.py. */
function unpacked(data) {
  const { summary } = data;
  const { signalling } = summary.traffic;
  const unpack = ([sender, receiver, form, fate, attempt, times, values, exact]) => ({ sender, receiver, form: data.forms[form], fate, attempt, times, values, exact });
  const steps = (data.time ? stepsInTime : stillSteps)(data, unpack);
  const watched = watchedBy(steps.flatMap((step) => step.messages));
  const bound = PAGE.runs.find((run) => "ee_bound_nat_per_j_hz" in run.summary && run.summary.converged)?.summary.ee_bound_nat_per_j_hz;
  const links = Object.entries(signalling.by_link).map(([name, totals]) => {
    const [sender, receiver] = name.split("->").map((end) => (end === "controller" ? CONTROLLER : Number(end.slice(2))));
    return { sender, receiver, ...totals };
  });
  const highestRate = largest([data.exchanges.rates, data.time?.meant ?? [], summary.user_rate_nat_per_s_hz].flat(2));
  const hasController = links.some(({ sender, receiver }) => Math.min(sender, receiver) === CONTROLLER);
  return { decisions: [], ...data, steps, links, highestRate, watched, bound, hasController };
}

function positionText(run, step) {
  const { outerStep, round } = stateAt(run, step);
  const place = run.time ? [] : [run.summary.outer_steps && `outer step ${outerStep}`, `round ${whole(round)}`];
  const clock = step.seconds !== null && duration(step.seconds);
  return [`${run.time ? "slot" : "step"} ${whole(step.index + 1)} of ${whole(run.steps.length)}`, ...place, clock].filter(Boolean).join(" · ");
}

/** Tell whether a key is for the control that has the focus, or for scrolling the glossary. */
function isForOthers({ key, target }) {
  if (target.matches("select") || (target.matches("input") && key.length > 1) || (target.matches("button") && key === " ")) return true;
  return ["Home", "End", "PageUp", "PageDown", " "].includes(key) && byId("glossary").getBoundingClientRect().top < 0.6 * innerHeight;
}

class Player {
  constructor(runs) {
    this.runs = runs;
    this.playing = false;
    this.visited = []; // the moments that N has left
    byId("comparison").hidden = byId("run").hidden = runs.length < 2;
    byId("run").append(...runs.map(({ summary }) => html("option", {}, summary.scheme)));
    const { time } = runs[0];
    for (const id of ["sequence", "overhead", "race", "rates", "g"]) showCard(id, !time);
    for (const id of ["meant", "rival-meant", "ages"]) showCard(id, time);
    byId("next-moment").hidden = byId("arrival").hidden = !time?.moments?.length;
    byId("leak").hidden = true;
    if (time) {
      document.body.classList.add("in-time");
      byId("speed").value = "30";
    }
    const isTimed = Boolean(runs[0].steps[0].window);
    showCard("timeline", isTimed);
    byId("further").append(...(time ? ["eta", "powers", "bits"] : isTimed ? ["powers", "bits"] : []).map((id) => byId(id).closest(".card")));
    byId("terms").append(...Object.entries(PAGE.terms).map(([term, meaning]) => html("div", {}, html("dt", {}, term), html("dd", {}, meaning))));
    this.choose((time && runs.find((run) => schemeOf(run) === "central")) || runs.find((run) => !(time && run.summary.yardstick)) || runs[0]);
    this.listen();
  }

  choose(run) {
    this.pause();
    this.run = run;
    this.rival = rivalOf(this.runs, run);
    this.drawMaps();
    byId("position").style.width = `${0.9 * (positionText(run, run.steps.at(-1)).length + 4)}ch`; // or the slider would move
    document.querySelector(".stage").classList.toggle("paired", Boolean(this.rival));
    for (const id of ["rival", "rival-meant"]) showCard(id, this.rival);
    byId("run").selectedIndex = this.runs.indexOf(run);
    byId("run").title = run.summary.scheme;
    byId("slider").max = run.steps.length - 1;
    tellHeadline(run);
    drawMatrix(run);
    tellOverhead(run);
    if (this.runs.length > 1) tellComparison(this.runs, run, (other) => this.choose(other));
    this.show(run.time ? (this.index ?? 0) : 0);
  }

  drawMaps() {
    this.map = new NetworkMap(byId("map"), this.run);
    this.rivalMap = this.rival && new NetworkMap(byId("rival"), this.rival);
  }

  showRival() {
    const { rival, rivalMap } = this;
    const step = rival.steps[this.index];
    byId("rival-caption").replaceChildren(...captionOf(rival, step));
    rivalMap.show(step, drawnMessages(rival, step, this.moment), stateAt(rival, step), this.moment?.user);
  }

  get shownRuns() {
    return [this.run, this.rival].filter(Boolean);
  }

  /** Go to the next or the last time that a user turns busy and suffers for it. */
  nextMoment(direction) {
    if (!this.run.time?.moments?.length) return;
    const order = ({ slot, user }) => slot + (user + 1) / (this.run.network.serving.length + 1);
    const then = this.moment ? order(this.moment) : this.index;
    const now = direction > 0 ? Math.max(then, this.index) : then;
    const visited = direction < 0 ? [this.visited.toSorted((a, b) => order(a) - order(b))] : [];
    const kinds = [...visited, ...tellingMoments(this.shownRuns)].map((moments) => moments.filter((moment) => direction * (order(moment) - now) > 0));
    const moment = kinds.find((moments) => moments.length)?.at(direction > 0 ? 0 : -1);
    if (!moment) return void (byId("reply").textContent = `No user turns busy ${direction > 0 ? "later" : "earlier"} on this page.`);
    this.visited.push((this.moment = moment));
    this.seek(moment.slot);
  }

  awaitNews() {
    if (!this.moment) this.nextMoment(1);
    if (!this.moment) return;
    const arrivals = this.shownRuns.flatMap((run) => arrivalOf(momentIn(run, this.moment)) ?? []).filter((slot) => slot > this.index);
    if (arrivals.length) this.seek(largest(arrivals.filter((slot) => slot <= smallest(arrivals) + 1))); // a slot apart is together
    else byId("reply").textContent = noNewsText(this.runs, this.shownRuns, this.moment);
  }

  fly(share) {
    for (const map of [this.map, this.rivalMap]) if (map) map.fly(share);
  }

  show(index) {
    const { run } = this;
    this.index = Math.max(0, Math.min(run.steps.length - 1, index));
    const step = run.steps[this.index];
    const state = stateAt(run, step);
    byId("position").value = positionText(run, step);
    byId("reply").textContent = "";
    byId("slider").value = this.index;
    if (this.moment && !isAround(this.shownRuns, this.moment, this.index)) this.moment = undefined;
    byId("caption").replaceChildren(...(run.time ? captionOf(run, step) : []));
    this.map.show(step, run.time ? drawnMessages(run, step, this.moment) : step.messages, state, this.moment?.user);
    if (this.rival) this.showRival();
    this.fly(RESTING_SHARE);
    tellBeams(run, state);
    if (run.time) drawSlot(this.runs, this.shownRuns, step);
    else if (this.runs.length > 1) drawRace(this.runs, run);
    tellMoment(this.runs, this.shownRuns, this.moment, step);
    if (!this.moment) tellStep(run, step);
    tellKnowledge(run, step, state);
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
      this.fly(share);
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
      this.fly(this.run.time ? share : 0.1 + 0.8 * share);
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

  listen() {
    const toggle = () => (this.playing ? this.seek(this.index) : this.play());
    const buttons = {
      first: () => this.seek(0),
      back: () => this.seek(this.index - 1),
      play: toggle,
      next: () => this.seek(this.index + 1),
      last: () => this.seek(Infinity),
      "next-moment": () => this.nextMoment(1),
      arrival: () => this.awaitNews(),
    };
    for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);
    byId("slider").addEventListener("input", (event) => this.seek(Number(event.target.value)));
    byId("run").addEventListener("change", (event) => this.choose(this.runs[event.target.selectedIndex]));

    const exchangeOf = (step) => step.exchange;
    const outerStepOf = (step) => (this.run.time ? Math.floor(step.index / SLOTS_A_PAGE) : `${step.outerStep} ${isStop(step)}`);
    const keys = {
      " ": toggle,
      ArrowRight: (event) => (event.shiftKey ? this.skip(1, exchangeOf) : buttons.next()),
      ArrowLeft: (event) => (event.shiftKey ? this.skip(-1, exchangeOf) : buttons.back()),
      PageDown: () => this.skip(1, outerStepOf),
      PageUp: () => this.skip(-1, outerStepOf),
      Home: buttons.first,
      End: buttons.last,
      n: () => this.nextMoment(1),
      N: (event) => this.nextMoment(event.shiftKey ? -1 : 1),
      a: buttons.arrival,
      A: buttons.arrival,
    };
    addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey || isForOthers(event)) return;
      event.preventDefault();
      keys[event.key](event);
    });
    // A control that was used with the mouse hands the keys back.
    addEventListener("click", ({ target, detail }) => detail && target.matches("button, input") && target.blur());
    addEventListener("resize", () => {
      this.drawMaps();
      this.show(this.index);
    });
  }
}

new Player(PAGE.runs.map(unpacked));
