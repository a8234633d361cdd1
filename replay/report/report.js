// Unpacks the report's data and draws it. `data-drawn` on the body says when that is done.
"use strict";

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function periodOf(run) {
  const [first, last] = [run.first, run.last].map((time) => localTime(run, time).slice(0, 16));
  const offset = new Date(1000 * Math.abs(run.offset_s)).toISOString().slice(11, 16);
  const zone = run.offset_s ? `UTC${run.offset_s < 0 ? "−" : "+"}${offset}` : "UTC";
  return `${first} to ${last.startsWith(first.slice(0, 10)) ? last.slice(11) : last} ${zone}`;
}

function showComparison(data) {
  const manySizes = new Set(data.groups.map((group) => group.vehicles)).size > 1;
  const nameOf = ({ label, vehicles }) => (manySizes ? `${label} · ${number(vehicles)}` : label);
  $("compared").hidden = false;
  $("figure").append(...Object.entries(data.figures).map(([key, [label]]) => new Option(label, key)));
  $("figure").onchange = () => drawChosen(data, $("figure").value, nameOf);
  return Promise.all([$("figure").onchange(), drawGroups(data, nameOf)]);
}

function showRuns(data) {
  $("detail").hidden = false;
  $("picker").hidden = !data.rows.length;
  $("period").textContent = periodOf(data.runs[0]);
  const service = new ZoneMap($("service-map")), moves = new ZoneMap($("moves-map")), film = new Film($("film-map"));
  const servedIn = (run) => run.periods.served.reduce((a, b) => a + b);
  const best = data.runs.reduce((a, b) => (servedIn(b) > servedIn(a) ? b : a));
  $("run").append(...data.runs.map((run, i) => new Option(printable(run.name), i, false, run === best)));
  $("run").onchange = () => {
    const run = data.runs[$("run").value];
    drawService(service, data, run);
    drawMoves(moves, data, run);
    drawOutcomes(run, data.why);
    const income = { unit: "Fares per hour", who: "drivers", colour: SERIES[2], none: "Nobody worked." };
    return Promise.all([
      drawDemand(run), drawFleet(run), drawWaits(run),
      drawHistogram("income", run.income, income), film.show(data, run),
    ]);
  };
  return $("run").onchange();
}

unpack($("data").textContent).then(async (data) => {
  if (data.rows.length || !data.runs.length) await showComparison(data);
  if (data.runs.length) await showRuns(data);
  requestAnimationFrame(() => (document.body.dataset.drawn = ""));
});
