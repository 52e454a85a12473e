// The replay's controls, and the page's start.

const RESTING_SHARE = 0.5; // where a paused message stands on its link
const FLIGHT_MS = 450;

/** Give names to the compact arrays of replay.py, and end the steps with one that shows the answer. */
function unpacked(data) {
  const { summary } = data;
  const { signalling } = summary.traffic;
  const answer = [data.exchangeCount, signalling.bits, summary.coordination_time_s ?? null, []];
  const steps = [...data.steps, answer].map(([exchange, bits, seconds, messages], index, all) => ({
    index,
    exchange,
    bits,
    seconds,
    afterGap: index > 0 && exchange > all[index - 1][0] + 1,
    messages: messages.map(([sender, receiver, form, fate, values, exact]) => ({ sender, receiver, form: data.forms[form], fate, values, exact })),
  }));
  const links = Object.entries(signalling.by_link).map(([name, totals]) => {
    const [sender, receiver] = name.split("->").map((end) => (end === "controller" ? CONTROLLER : Number(end.slice(2))));
    return { sender, receiver, ...totals };
  });
  const highestRate = largest([...data.exchanges.rates.flat(), ...summary.user_rate_nat_per_s_hz]);
  return { ...data, steps, links, highestRate };
}

class Player {
  constructor(runs) {
    this.runs = runs;
    this.playing = false;
    byId("comparison").hidden = runs.length < 2;
    this.choose(runs[0]);
    this.listen();
  }

  choose(run) {
    this.pause();
    this.run = run;
    this.map = new NetworkMap(byId("map"), run);
    byId("slider").max = run.steps.length - 1;
    tellHeadline(run);
    drawMatrix(run);
    tellOverhead(run);
    this.compare();
    this.show(0);
  }

  compare() {
    if (this.runs.length > 1) tellComparison(this.runs, this.run, (run) => this.choose(run));
  }

  show(index) {
    const { run } = this;
    this.index = Math.max(0, Math.min(run.steps.length - 1, index));
    const step = run.steps[this.index];
    const state = stateAt(run, step);
    const clock = step.seconds === null ? [] : [duration(step.seconds)];
    const place = [`outer step ${state.outerStep}`, `round ${whole(state.round)}`, ...clock];
    byId("position").value = [`step ${whole(this.index + 1)} of ${whole(run.steps.length)}`, ...place].join(" · ");
    byId("slider").value = this.index;
    this.map.show(step.messages);
    this.map.fly(RESTING_SHARE);
    tellStep(run, step);
    tellKnowledge(run, step, state);
    drawProgress(run, step, state);
    drawSequence(byId("sequence"), run, step);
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
      this.map.fly(share);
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
      this.map.fly(0.1 + 0.8 * share);
      if (this.index === last) this.setPlaying(false);
      return this.playing;
    });
  }

  pause() {
    cancelAnimationFrame(this.animation);
    this.setPlaying(false);
  }

  setPlaying(playing) {
    this.playing = playing;
    byId("play").textContent = playing ? "Pause" : "Play";
    byId("sentence").setAttribute("aria-live", playing ? "off" : "polite");
  }

  listen() {
    const toggle = () => (this.playing ? this.pause() : this.play());
    const buttons = {
      first: () => this.seek(0),
      back: () => this.seek(this.index - 1),
      play: toggle,
      next: () => this.seek(this.index + 1),
      last: () => this.seek(Infinity),
    };
    for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);
    byId("slider").addEventListener("input", (event) => this.seek(Number(event.target.value)));
    byId("speed").addEventListener("change", (event) => event.target.blur());

    const exchangeOf = (step) => step.exchange;
    const outerStepOf = (step) => stateAt(this.run, step).outerStep;
    const keys = {
      " ": toggle,
      ArrowRight: (event) => (event.shiftKey ? this.skip(1, exchangeOf) : buttons.next()),
      ArrowLeft: (event) => (event.shiftKey ? this.skip(-1, exchangeOf) : buttons.back()),
      PageDown: () => this.skip(1, outerStepOf),
      PageUp: () => this.skip(-1, outerStepOf),
      Home: buttons.first,
      End: buttons.last,
    };
    addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey || event.target === byId("speed")) return;
      event.preventDefault();
      keys[event.key](event);
    });
    // Otherwise releasing the space bar would also click whichever button has the focus.
    addEventListener("keyup", (event) => event.key === " " && event.preventDefault());
    addEventListener("resize", () => {
      this.compare();
      this.show(this.index);
    });
  }
}

new Player(JSON.parse(byId("data").textContent).map(unpacked));
