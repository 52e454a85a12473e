// The maps of the runs that stand side by side, each with its caption.

const MOST_SIDE_BY_SIDE = 3;
const PREFERRED_BESIDE = ["track", "central"];

/** The id of an element of which each place on the stage has one. */
const idAt = (name, place) => (place ? `${name}-${place}` : name);

/** Time-varying runs share their slots, so as many as fit stand side by side from the start. */
function firstShown(runs) {
  const { time } = runs[0];
  const chosen = (time && runs.find((run) => schemeOf(run) === "central")) || runs.find((run) => !(time && run.summary.yardstick)) || runs[0];
  const preferred = PREFERRED_BESIDE.flatMap((name) => runs.filter((run) => schemeOf(run) === name));
  return distinct([chosen, ...(time ? [...preferred, ...runs] : [])]).slice(0, MOST_SIDE_BY_SIDE);
}

class Stage {
  constructor(redraw) {
    this.viewport = new Viewport(redraw, () => this.maps.forEach((map) => map.pan()));
    for (const place of range(0, MOST_SIDE_BY_SIDE)) this.viewport.listenTo(byId(idAt("map", place)));
  }

  /** Draw the maps of these runs. Their captions come first, since the maps take the room that is left. */
  arrange(runs) {
    const stage = document.querySelector(".stage");
    stage.dataset.maps = runs.length;
    stage.classList.toggle("zoomed", this.viewport.zoom > 1);
    for (const place of range(0, MOST_SIDE_BY_SIDE)) {
      showCard(idAt("map", place), runs[place]);
      showCard(idAt("intended", place), runs[place]?.time);
    }
    byId("plan").hidden = !runs.some((run) => run.wiring.places);
    byId("plan").textContent = this.viewport.byTopology ? "Cells" : "Topology";
    showLegend(runs);
    this.runs = runs;
    runs.forEach((run, place) => this.caption(place, run.steps[0], stateAt(run, run.steps[0])));
    const captions = runs.map((_, place) => byId(idAt("caption", place)));
    for (const caption of captions) caption.style.minHeight = "";
    const tallest = largest(captions.map((caption) => caption.offsetHeight));
    for (const caption of captions) caption.style.minHeight = `${tallest}px`;
    this.maps = runs.map((run, place) => new NetworkMap(byId(idAt("map", place)), run, this.viewport));
  }

  caption(place, step, state) {
    const run = this.runs[place];
    const efficiency = state.efficiency === null ? "" : `${real(inMegabits(run, state.efficiency), 3)} Mbit/J`;
    const name = html("span", { title: run.summary.scheme, style: `color: ${colourOfRun(run)}` }, run.name);
    const title = (run.time || this.runs.length > 1) && html("div", { class: "title" }, name, html("span", {}, efficiency));
    const ages = run.time && html("small", { class: "ages" }, agesText(run, step));
    const isNotable = mostLoaded(run)[0]?.[2] >= NOTABLE_LOAD;
    const load = html("small", { class: `bottleneck${isNotable ? " notable" : ""}` }, `${bottleneckText(run)} ${sharedDataText(run)}`.trim());
    byId(idAt("caption", place)).replaceChildren(...[title, ages, load].filter(Boolean));
  }

  /** `step` is of the first run. During an activation, the maps show its updates alone. */
  show(step, activation) {
    this.runs.forEach((run, place) => {
      const own = stepBeside(this.runs[0], step, run);
      const messages = activation ? updatesInTransit(run, own, activation) : run.time ? sampledMessages(own) : own.messages;
      const state = stateAt(run, own);
      this.caption(place, own, state);
      this.maps[place].show(own, messages, state, activation?.user);
    });
    this.fly(RESTING_SHARE);
  }

  fly(share) {
    for (const map of this.maps) map.fly(share);
  }
}
