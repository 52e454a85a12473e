// The legend under the maps. It names only what these runs can show.

function showLegend(runs) {
  const any = (test) => runs.some(test);
  const swatch = (...marks) => svg("svg", { viewBox: "0 0 28 16", width: "1.75em", height: "1em" }, marks);
  const wedge = (fill) => swatch(svg("polygon", { points: "0,8 28,1 28,15", fill, opacity: 0.7 }));
  const stroke = (colour, width) => swatch(svg("path", { d: "M0 8H28", stroke: colour, "stroke-width": width }));
  const loads = [...LOAD_COLOURS.map(([load]) => [stroke(colourOfLoad(load), 6), percent(load), " "]), stroke(OVERLOADED, 8), "more"];
  const { time, network } = runs[0];
  const entries = [
    any((run) => run.hasController) && "■ controller",
    "▲ BS",
    any(({ wiring, hasController }) => !wiring.isDirect && (!hasController || wiring.sites.length > network.antennas.length + 1)) && "◆ switch",
    "○ user",
    time ? time.active && "· inactive" : "◌ unserved",
    time && [swatch(svg("path", { d: "M14 2A6 6 0 1 1 8 8", fill: "none", stroke: INTERFERENCE, "stroke-width": 3 })), "missed rate"],
    [wedge(PALETTE[0]), "signal"],
    [wedge(INTERFERENCE), "interference (wider is stronger)"],
    any(({ wiring }) => wiring.queues.some((queues) => queues.length)) && [swatch(svg("path", { d: "M8 1v14m6 0v-14m6 0v14", stroke: LOST, "stroke-width": 3 })), "messages queued"],
    any(({ collectives }) => Object.keys(collectives).length) && [stroke(`${TREE_COLOUR}66`, 12), "the collective's tree or ring"],
    any(({ wiring }) => wiring.sharedData.length) && [swatch(arrow([[0, 8], [25, 8]], SHARED_COLOUR, 2.5, true)), "shared data"],
    any(({ wiring }) => wiring.loads.length) && ["link load ", loads],
  ];
  byId("legend").replaceChildren(...entries.filter(Boolean).map((entry) => html("span", {}, entry)));
}
