// The report's charts, drawn by Plotly.
"use strict";

const BLUE = "#2f74d0", RED = "#e5604d", INK = "#17202c", SOFT = "#5b6777";
const SERIES = [BLUE, "#f08c00", "#12a187", "#9b5fe0", RED, "#6b7a90", "#d6589f", "#8a9a1b"];
const REASONS = [RED, "#f5a524", "#9b7bf7", "#22b8cf", "#8794a7", "#a3644f", "#d6589f", "#c9d0da"];

// Plotly reads tags and %{…} in its labels, so text from outside must have none.
const inert = (text) => printable(text).replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most / 2 - 1)}…${text.slice(-most / 2)}` : text);
const inWords = (reason) => reason.replaceAll("_", " ");
const localTime = (run, time) => new Date((time + run.offset_s) * 1000).toISOString().slice(0, 19).replace("T", " ");
const isNarrow = () => innerWidth < 760;

// `traces` may be a sentence that says why there is nothing to draw.
function chart(id, traces, { xaxis, yaxis, height, ...layout } = {}) {
  const box = $(id), axis = { automargin: true, gridcolor: "#edf0f4", zeroline: false, fixedrange: true, ticklabelstandoff: 6 };
  box.style.height = height ? `${height}px` : "";
  if (typeof traces === "string" || box.classList.contains("empty")) {
    Plotly.purge(box);
    box.textContent = typeof traces === "string" ? traces : "";
    if (box.classList.toggle("empty", typeof traces === "string")) return;
  }
  return Plotly.react(box, traces, {
    font: { family: getComputedStyle(box).fontFamily, size: 12, color: SOFT },
    margin: { l: 8, r: 8, t: 8, b: 8 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#dfe3e9", font: { color: INK }, namelength: -1 },
    xaxis: { ...axis, showgrid: false, ...xaxis },
    yaxis: { ...axis, rangemode: "tozero", separatethousands: true, exponentformat: "none", ...yaxis },
    ...layout,
  }, { responsive: true, displayModeBar: false, showTips: false });
}

// Dragging zooms in, except where it is needed for scrolling.
function overTime(run) {
  const { start, step_s, requests } = run.periods, end = Math.max(start + step_s * requests.length, run.fleet.at(-1)?.[0] ?? 0);
  const range = [localTime(run, start), localTime(run, end)];
  return { hovermode: "x unified", xaxis: { type: "date", range, fixedrange: isNarrow(), hoverformat: "%a %-d %b, %H:%M" } };
}

const middles = (run) => run.periods.requests.map((_, i) => localTime(run, run.periods.start + (i + 0.5) * run.periods.step_s));

function drawDemand(run) {
  const { requests, served, step_s } = run.periods, x = middles(run), width = 880 * step_s;
  const period = step_s < 3600 ? `${step_s / 60} min` : step_s < 86400 ? `${step_s / 3600} h` : `${step_s / 86400} d`;
  $("demand-note").textContent = `Requests per ${period}, and the share of them that was served`;
  const share = requests.map((count, i) => (count ? served[i] / count : null));
  return chart("demand", [
    { type: "bar", name: "Served", x, width, y: served, marker: { color: BLUE } },
    { type: "bar", name: "Not served", x, width, y: requests.map((count, i) => count - served[i]), marker: { color: RED } },
    { name: "Share served", x, y: share, yaxis: "y2", mode: "lines", line: { color: INK, width: 1.5 }, yhoverformat: ".1%" },
  ], {
    ...overTime(run), barmode: "stack", margin: { l: 48, r: 44, t: 8, b: 8 },
    yaxis2: { overlaying: "y", side: "right", range: [0, 1.03], tickmode: "auto", tickformat: ".0%", ticklabelstandoff: 6, showgrid: false, zeroline: false, fixedrange: true },
  });
}

function drawFleet(run) {
  if (!run.fleet.length) return chart("fleet", UNSEEN);
  const x = run.fleet.map(([time]) => localTime(run, time));
  const traces = [2, 1, 3, 4, 0].map((state) => {
    const colour = state ? STATES[state].colour : "#d5dbe4", y = run.fleet.map((sample) => sample[state + 1]);
    return { name: STATES[state].name, x, y, stackgroup: "fleet", fillcolor: colour, line: { width: 0, color: colour } };
  });
  const layout = { ...overTime(run), showlegend: true, margin: { l: 48, r: 44, t: 8, b: 8 } };
  return chart("fleet", traces.filter(({ y }) => y.some(Boolean)), layout);
}

function drawHistogram(id, bars, { unit, who, colour, none }) {
  if (!bars) return chart(id, none);
  const { start, width, counts, above } = bars, edge = (i) => +(start + i * width).toPrecision(8);
  const title = above ? `${unit} (${number(above)} above ${edge(counts.length)} not shown)` : unit;
  return chart(id, [{
    type: "bar", x: counts.map((_, i) => edge(i + 0.5)), y: counts, width: 0.9 * width, marker: { color: colour },
    hovertext: counts.map((count, i) => `${edge(i)} to ${edge(i + 1)}: ${number(count)} ${who}`), hoverinfo: "text",
  }], { xaxis: { title: { text: title, font: { size: 12 } } } });
}

function drawWaits(run) {
  const none = "Nobody was served.", x = middles(run), mode = x.length > 30 ? "lines" : "lines+markers";
  const lines = [
    { name: "Median", x, y: run.periods.median_wait_s, mode, line: { color: BLUE, width: 2 } },
    { name: "95th percentile", x, y: run.periods.p95_wait_s, mode, line: { color: SERIES[1], width: 2 } },
  ];
  return Promise.all([
    drawHistogram("waits", run.waits, { unit: "Seconds", who: "riders", colour: BLUE, none }),
    chart("waits-over-time", run.waits ? lines : none, { ...overTime(run), yaxis: { ticksuffix: " s" } }),
  ]);
}

// One line for each name, from the top down. Lines are numbered, since names may be cut to the same text.
function byName(names, extra = 70) {
  const ticktext = names.map((name) => inert(shortened(name, isNarrow() ? 20 : 44)));
  const range = [Math.max(names.length, 2) - 0.5, -0.5];
  return {
    height: Math.max(extra + 30 * names.length, 170),
    yaxis: { tickvals: names.map((_, i) => i), ticktext, range, showgrid: false },
  };
}

function drawOutcomes({ periods, unserved }, why) {
  const [total, served] = [periods.requests, periods.served].map((counts) => counts.reduce((a, b) => a + b));
  const others = total - unserved.reduce((sum, [, count]) => sum + count, served);
  const outcomes = [["served", served], ...unserved, ...(others ? [["other reasons", others]] : [])];
  $("outcomes").replaceChildren(...outcomes.map(([reason, count], i) => {
    const bar = element("i");
    Object.assign(bar.style, { width: `${(100 * count) / total}%`, background: i ? RED : BLUE });
    const cause = Object.hasOwn(why, reason) ? [element("small", {}, why[reason])] : [];
    return element("li", {}, element("span", {}, printable(inWords(reason)), ...cause),
      element("b", {}, `${number(count)} · ${number((100 * count) / total, 1)}%`), element("div", {}, bar));
  }));
}

function drawChosen({ rows, figures }, key, nameOf) {
  const [, form, meaning] = figures[key], chosen = rows.filter((row) => row.figure === key && row.mean !== null);
  const [, format, suffix] = form.match(/\{:(.*)\}(.*)/);
  const axis = { hoverformat: format, tickformat: format.endsWith("%") ? ".1~%" : ",~f", ticksuffix: suffix, showgrid: true };
  const margins = (some) => ({ array: some.map((row) => (row.high ?? row.mean) - row.mean), thickness: 1.5, width: 4 });
  const labels = [...new Set(chosen.map((row) => row.label))], sizes = [...new Set(chosen.map((row) => row.vehicles))];
  const hasMargins = chosen.some((row) => row.high != null);
  $("meaning").textContent = meaning + (hasMargins ? ", with its 95% interval" : "");
  if (!chosen.length) return chart("chosen", "No run has this figure.");
  if (sizes.length > 1) {
    return chart("chosen", labels.map((label, i) => {
      const some = chosen.filter((row) => row.label === label).sort((a, b) => a.vehicles - b.vehicles);
      const color = SERIES[i % SERIES.length], dash = ["solid", "dash", "dot"][Math.floor(i / SERIES.length) % 3];
      return {
        name: inert(shortened(label, 60)), x: some.map((row) => row.vehicles), y: some.map((row) => row.mean),
        mode: "lines+markers", line: { color, dash }, marker: { size: 7 }, error_y: { ...margins(some), color, visible: hasMargins },
      };
    }), {
      height: 340, showlegend: true, hovermode: "x unified", yaxis: { ...axis, rangemode: "normal" },
      xaxis: { tickvals: sizes, tickformat: ",", title: { text: "Vehicles", font: { size: 12 } } },
    });
  }
  const layout = byName(chosen.map(nameOf), 50);
  return chart("chosen", [{
    type: "bar", orientation: "h", y: layout.yaxis.tickvals, x: chosen.map((row) => row.mean), width: 0.62,
    marker: { color: "#6ea0e3" }, error_x: { ...margins(chosen), color: INK, visible: hasMargins }, hoverinfo: "x",
  }], { ...layout, xaxis: axis });
}

function drawGroups({ groups }, nameOf) {
  const layout = byName(groups.map(nameOf), 90), y = layout.yaxis.tickvals;
  const reasons = [...new Set(groups.flatMap((group) => group.unserved.map(([reason]) => reason)))];
  const bars = reasons.map((reason, i) => ({
    type: "bar", orientation: "h", name: inert(shortened(inWords(reason), 30)), y, width: 0.62, marker: { color: REASONS[i] },
    x: groups.map((group) => (new Map(group.unserved).get(reason) ?? 0) / group.requests), hoverinfo: "x+name",
  }));
  const paid = y.filter((i) => groups[i].income);
  const [lowerfence, q1, median, q3, upperfence] = [0, 1, 2, 3, 4].map((at) => paid.map((i) => groups[i].income[at]));
  const boxes = [{
    type: "box", orientation: "h", y: paid, lowerfence, q1, median, q3, upperfence, width: 0.55, hoverinfo: "x",
    line: { color: "#0d8a73", width: 1.5 }, fillcolor: "#bfe8df",
  }];
  return Promise.all([
    chart("all-reasons", bars.length ? bars : "Every request was served.",
      { ...layout, barmode: "stack", showlegend: true, xaxis: { showgrid: true, tickformat: ".1~%", hoverformat: ".2%" } }),
    chart("all-income", paid.length ? boxes : "Nobody worked.", { ...layout, xaxis: { showgrid: true, hoverformat: ",.1f" } }),
  ]);
}
