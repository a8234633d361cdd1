// The live page: asks for a scene every second, and glides the vehicles from one scene to the next.
"use strict";

const POLL_MS = 1000, REMAP_MS = 20000, HISTORY = 600;
const KINDS = {
  "request.assigned": ["Assigned", "#3ecf8e"],
  "request.rejected": ["Rejected", ALARM],
  "request.unassigned": ["Withdrawn", STATES[1].colour],
  "request.offered": ["Offered", STATES[1].colour],
  "vehicle.repositioned": ["Moved", STATES[3].colour],
  "vehicle.activated": ["Called in", STATES[2].colour],
};
const map = new CityMap($("map"), { wheel: true });
const still = matchMedia("(prefers-reduced-motion: reduce)");

let token = stored((storage) => storage.getItem("flagfall-token"));
let market = new URLSearchParams(location.hash.slice(1)).get("market");
let view = null; // all that is known of the market on show
let subject = null; // the request whose story is open
let round = 0; // an answer from an earlier round is dropped
let clock, frame;

function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // storage is switched off, so the token lasts until the page is reloaded
  }
}

function setToken(value) {
  token = value;
  stored((storage) => (value ? storage.setItem("flagfall-token", value) : storage.removeItem("flagfall-token")));
}

async function ask(route, query = {}, patienceMs = 30000) {
  // A header is bytes, and the daemon compares them with the token's UTF-8.
  const headers = token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};
  const address = `page/${route}?${new URLSearchParams(market ? { market, ...query } : query)}`;
  const answer = await fetch(address, { headers, signal: AbortSignal.timeout(patienceMs) });
  if (answer.ok) return answer.json();
  const { error } = await answer.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `the daemon answered ${answer.status}`), { status: answer.status });
}

function setStatus(text, kind = "") {
  $("status").className = kind;
  if ($("status").textContent !== text) $("status").textContent = text;
  $("main").classList.toggle("stale", kind === "down");
}

function start() {
  clear();
  poll(round);
}

function clear() {
  round += 1;
  view = null;
  map.moved = false;
  closeStory();
  map.setBasemap({ minor: [], major: [] });
  for (const id of ["figures", "feed", "legend", "span", "clock"]) $(id).replaceChildren();
  $("history").width = 0;
}

function lock(refused) {
  clear();
  setToken(null);
  $("main").hidden = $("market").hidden = true;
  $("gate").hidden = false;
  $("policy").textContent = "";
  $("refused").textContent = refused ? "The daemon refused that token." : "";
  $("token").focus();
  setStatus("Locked");
}

async function poll(mine) {
  if (mine !== round) return;
  const began = performance.now();
  try {
    const scene = document.hidden ? null : await ask("scene", {}, 15000);
    if (mine !== round) return;
    if (scene) show(scene);
  } catch (error) {
    if (mine !== round) return;
    if (error.status === 401) return lock(Boolean(token));
    setStatus(error.status ? error.message : "No connection; trying again", "down");
  }
  setTimeout(poll, Math.max(100, POLL_MS - (performance.now() - began)), mine);
}

function show(scene) {
  $("gate").hidden = true;
  $("main").hidden = false;
  $("lock").hidden = !token;
  setStatus(scene.problem ? `Not ready: ${scene.problem}` : "Live", scene.problem ? "" : "live");
  const rebalancer = scene.rebalancer && scene.rebalancer !== "none" ? ` + ${scene.rebalancer}` : "";
  $("policy").textContent = printable(`Policy: ${scene.policy}${rebalancer}`);
  clock ??= new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone: scene.timezone ?? undefined });
  market ??= scene.market;
  showMarkets(scene.markets);
  const absent = scene.kafka
    ? "This daemon does not run that market. Another in its group may."
    : market ? "This market has had no events." : "No events yet. Vehicles appear here as they come online.";
  $("notice").textContent = scene.market ? "No vehicle is on duty." : absent;
  $("notice").hidden = Boolean(scene.vehicles?.id.length || scene.riders?.count);
  if (!scene.market) return void $("main").classList.add("stale");

  view ??= { samples: [], rate: 1, mappedAt: -Infinity };
  $("clock").textContent = `${clock.format(scene.time * 1000)} ${scene.timezone ?? ""}`;
  const counts = countStates(scene.vehicles.state);
  showFigures(scene, counts);
  showHistory(scene.time, counts);
  showFeed(scene.decisions);
  place(scene);
  if (subject) followStory(scene);
}

function showMarkets(held) {
  const names = market && !held.includes(market) ? [market, ...held] : held, list = $("market");
  if (JSON.stringify(names) !== JSON.stringify([...list.options].map((option) => option.value))) {
    list.replaceChildren(...names.map((name) => new Option(printable(name), name)));
  }
  list.value = market;
  list.hidden = !names.some((name) => name !== "default");
}

const duration = (s) => (s < 120 ? `${Math.round(s)}\u00a0s` : `${number(s / 60, 1)}\u00a0min`);

function showFigures({ vehicles, riders, totals }, counts) {
  const share = (part, whole, digits) => (whole ? `${number((100 * part) / whole, digits)}%` : "–");
  const figures = [
    ["On duty", number(vehicles.id.length), `${share(counts[1] + counts[2], vehicles.id.length, 0)} busy`],
    ["Riders waiting", number(riders.count), `${number(riders.unassigned)} unassigned`],
    ["Mean wait", totals.pickups ? duration(totals.waited_s / totals.pickups) : "–", `${number(totals.pickups)} pickups`],
    ["Requests", number(totals.requests), "since the start"],
    ["Rejected", number(totals.rejected), `${share(totals.rejected, totals.requests, 1)} of requests`],
    ["Policy failures", number(totals.failures), "since the start"],
  ];
  $("figures").replaceChildren(...figures.map(([name, value, note]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, value, element("small", {}, note)))));
  $("legend").replaceChildren(
    ...fleetLegend(vehicles.state),
    legendItem("Rider, assigned", RIDER, riders.count - riders.unassigned, true),
    legendItem("Rider, unassigned", ALARM, riders.unassigned, true));
}

function showHistory(time, counts) {
  const samples = (view.samples = [...view.samples.slice(1 - HISTORY), { time, counts }]), canvas = $("history");
  const [width, height] = ([canvas.width, canvas.height] = [2 * canvas.clientWidth, 2 * canvas.clientHeight]);
  const pen = canvas.getContext("2d"), order = [2, 1, 3, 4, 0], points = samples.length > 1 ? samples : [...samples, ...samples];
  const stacked = (sample, layers) => order.slice(0, layers).reduce((sum, state) => sum + sample.counts[state], 0);
  const most = Math.max(1, ...samples.map((sample) => stacked(sample, order.length)));
  for (let layers = order.length; layers; layers--) {
    pen.fillStyle = order[layers - 1] ? STATES[order[layers - 1]].colour : "#3a475a";
    pen.beginPath();
    pen.moveTo(0, height);
    points.forEach((sample, i) => pen.lineTo((width * i) / (points.length - 1), height * (1 - stacked(sample, layers) / most)));
    pen.lineTo(width, height);
    pen.fill();
  }
  $("span").textContent = `The fleet since ${clock.format(samples[0].time * 1000)}`;
}

const timeOf = ({ time }) => element("time", { title: new Date(time * 1000).toISOString() }, clock.format(time * 1000));

function showFeed(decisions) {
  const pointed = matchMedia("(hover: hover)").matches && $("feed").matches(":hover");
  const held = pointed || $("feed").querySelector(":focus-visible") !== null;
  $("paused").hidden = !held;
  if (held) return;
  $("feed").replaceChildren(...decisions.map((decision) => {
    const { type, request, vehicle, reason, count } = decision, [word, colour] = KINDS[type] ?? [type, RIDER];
    const parts = [], label = element("b", {}, word);
    label.style.setProperty("--colour", colour);
    if (request) parts.push(element("button", { type: "button", onclick: () => openStory(request) }, printable(request)), " ");
    if (count > 1) parts.push(`${number(count)} vehicles`);
    else if (vehicle) parts.push(`${request ? (reason ? "from " : "to ") : ""}${printable(vehicle)} `);
    const detail = reason ?? (decision.pickup_eta && `pickup in ${duration(decision.pickup_eta - decision.time)}`);
    if (detail) parts.push(element("span", { className: "soft" }, printable(detail.replaceAll("_", " "))));
    return element("li", {}, timeOf(decision), label, element("span", {}, ...parts));
  }));
  if (!decisions.length) $("feed").append(element("li", { className: "soft" }, "None yet."));
}

// Each vehicle sets off from where it is drawn now, so nothing jumps when a scene arrives.
function place(scene) {
  const { vehicles, riders } = scene, now = performance.now(), before = view.fleet;
  const lon = [...vehicles.lon, ...riders.lon], lat = [...vehicles.lat, ...riders.lat];
  if (!view.placed && lon.length) {
    const middle = (values) => Float64Array.from(values).sort()[values.length >> 1];
    map.setOrigin(middle(lon), middle(lat));
    view.placed = true;
  }
  if (view.scene && scene.time > view.scene.time) {
    view.rate = (scene.time - view.scene.time) / ((now - view.shownAt) / 1000); // the market's seconds in one of ours
  }
  const rows = new Map(before?.id.map((id, row) => [id, row]));
  const toX = Float32Array.from(vehicles.lon, map.east), toY = Float32Array.from(vehicles.lat, map.north);
  const from = (to, drawn) => to.map((value, i) => drawn?.[rows.get(vehicles.id[i])] ?? value);
  const fromX = from(toX, before?.x), fromY = from(toY, before?.y);
  const ms = Float32Array.from(vehicles.ahead_s, (s) => Math.min(1.1 * POLL_MS + (1000 * s) / view.rate, 60000));
  view.fleet = { ...vehicles, fromX, fromY, toX, toY, ms, x: fromX.slice(), y: fromY.slice() };
  view.riders = { ...riders, x: riders.lon.map(map.east), y: riders.lat.map(map.north) };
  Object.assign(view, { scene, shownAt: now });
  if (lon.length > 1.5 * (view.fitted ?? 0)) {
    map.fit(lon.map(map.east), lat.map(map.north));
    Object.assign(view, { fitted: lon.length }, view.grows && { mappedAt: -Infinity });
  }
  if (view.placed && now - view.mappedAt > REMAP_MS) loadBasemap(view);
  const moves = toX.map((x, i) => (Math.hypot(x - fromX[i], toY[i] - fromY[i]) > 0.5 ? ms[i] : 0));
  view.restsAt = still.matches ? now : now + moves.reduce((a, b) => Math.max(a, b), 0);
  frame ||= requestAnimationFrame(animate);
}

async function loadBasemap(asking) {
  asking.mappedAt = Infinity;
  const drawn = await ask("map").catch(() => null);
  if (view !== asking) return;
  if (!drawn || drawn.grows) Object.assign(view, { grows: true, mappedAt: performance.now() });
  if (!drawn) return;
  map.setBasemap(drawn);
  // Show the whole network, unless the fleet works in only a corner of it.
  const lines = map.roads.flat(), xs = lines.map((line) => line[0]), ys = lines.map((line) => line[1]);
  const span = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity) - values.reduce((a, b) => Math.min(a, b), Infinity);
  const [west, east, south, north] = map.bounds;
  if (!drawn.grows && Math.max(span(xs), span(ys)) < 3 * Math.max(east - west, north - south, 1500)) {
    map.fit(xs, ys);
    view.fitted = Infinity;
  }
}

function animate() {
  frame = view && performance.now() < view.restsAt ? requestAnimationFrame(animate) : 0;
  map.paint();
}

map.over = (pen) => {
  if (!view?.fleet) return;
  const { fleet, riders } = view, passed = still.matches ? Infinity : performance.now() - view.shownAt;
  for (let i = 0; i < fleet.x.length; i++) {
    const share = Math.min(passed / fleet.ms[i], 1);
    fleet.x[i] = fleet.fromX[i] + share * (fleet.toX[i] - fleet.fromX[i]);
    fleet.y[i] = fleet.fromY[i] + share * (fleet.toY[i] - fleet.fromY[i]);
  }
  const radius = map.radius(fleet.x.length);
  map.fleet(pen, fleet.x, fleet.y, fleet.state, radius);
  pen.lineWidth = radius < 2 ? 1 : 1.5;
  riders.vehicle.forEach((vehicle, i) => {
    pen.strokeStyle = vehicle === null ? ALARM : RIDER + (radius < 2 ? "80" : ""); // faint in a crowd
    map.dot(pen, riders.x[i], riders.y[i], radius + 1, true);
  });
  const marked = subject ? whereIs(subject.id) : [];
  Object.assign(pen, { strokeStyle: "#3ecf8e", lineWidth: 2 });
  for (const [x, y] of marked) map.dot(pen, x, y, radius + 8, true);
  if (marked.length === 2) {
    pen.setLineDash([4, 5]);
    pen.beginPath();
    map.trace(pen, marked.flat());
    pen.stroke();
    pen.setLineDash([]);
  }
};

// The places of a request's rider, while waiting, and of its vehicle.
function whereIs(id) {
  const { fleet, riders } = view, rider = riders.id.indexOf(id);
  const row = rider < 0 ? fleet.request.indexOf(id) : fleet.id.indexOf(riders.vehicle[rider]);
  return [[riders, rider], [fleet, row]].filter(([, i]) => i >= 0).map(([group, i]) => [group.x[i], group.y[i]]);
}

function nearest(left, top) {
  let best = null, least = 12;
  for (const group of view?.fleet ? [view.riders, view.fleet] : []) {
    group.id.forEach((_, i) => {
      const gap = Math.hypot(map.left(group.x[i]) - left, map.top(group.y[i]) - top);
      if (gap < least) [best, least] = [{ group, i, isRider: group === view.riders }, gap];
    });
  }
  return best;
}

map.describe = (left, top) => {
  const { group, i, isRider } = nearest(left, top) ?? {};
  if (!group) return null;
  const lines = isRider
    ? [`Request ${group.id[i]}`,
      group.waited_s[i] < 0 ? `Booked for ${duration(-group.waited_s[i])} from now` : `Waiting for ${duration(group.waited_s[i])}`,
      group.vehicle[i] === null ? "No vehicle yet" : `Assigned to ${group.vehicle[i]}`]
    : [`Vehicle ${group.id[i]}`, STATES[group.state[i]].name, group.request[i] && `Next stop for ${group.request[i]}`];
  return lines.filter(Boolean).map(printable).join("\n");
};

map.pick = (left, top) => {
  const { group, i, isRider } = nearest(left, top) ?? {};
  const id = group && (isRider ? group.id[i] : group.request[i]);
  if (id) openStory(id);
};

// A search reads the whole journal, so an open story is read again only when the scene shows that it has moved on.
function progressOf(id, { riders, vehicles }) {
  return JSON.stringify([riders.vehicle[riders.id.indexOf(id)] ?? riders.id.includes(id), vehicles.request.includes(id)]);
}

function followStory(scene) {
  if (!subject.busy && subject.progress !== progressOf(subject.id, scene)) tell(subject);
}

function openStory(id) {
  subject = { id };
  $("request").value = printable(id);
  $("subject").textContent = `Request ${printable(id)}`;
  $("steps").replaceChildren(element("li", { className: "soft" }, "Reading the journal…"));
  $("story").hidden = false;
  const [[x, y] = []] = view?.fleet ? whereIs(id) : [];
  if (Math.abs(x - map.x) * map.scale > map.width / 2 || Math.abs(y - map.y) * map.scale > map.height / 2) map.look(x, y);
  map.paint();
  tell(subject);
}

async function tell(asked) {
  Object.assign(asked, { busy: true, progress: view?.scene && progressOf(asked.id, view.scene) });
  let rows, note = "The journal has nothing on this request. It never came, or has been pruned.";
  try {
    const steps = await ask("story", { request: asked.id }, 600000);
    // A scene can be a moment ahead of the journal, so a request that it shows gets a second look.
    const shown = view?.scene && [...view.scene.riders.id, ...view.scene.decisions.map((each) => each.request)];
    if (!steps.length && !asked.retried && shown?.includes(asked.id)) Object.assign(asked, { retried: true, progress: null });
    rows = steps.map((step) => element("li", {}, timeOf(step), element("span", {}, printable(step.text))));
  } catch (error) {
    note = printable(`The search failed: ${error.status ? error.message : "no connection"}`);
    if (error.status === 429) asked.progress = null;
  }
  asked.busy = false;
  if (asked === subject) $("steps").replaceChildren(...(rows?.length ? rows : [element("li", { className: "soft" }, note)]));
}

function closeStory() {
  subject = null;
  $("story").hidden = true;
  $("request").value = "";
  for (const id of ["subject", "steps"]) $(id).replaceChildren();
  map.paint();
}

$("close").onclick = closeStory;
$("lock").onclick = () => lock(false);
$("search").onsubmit = (event) => {
  event.preventDefault();
  const typed = $("request").value;
  if (typed.trim()) openStory(subject && typed === printable(subject.id) ? subject.id : typed.trim());
};
$("gate").onsubmit = (event) => {
  event.preventDefault();
  setToken($("token").value.trim());
  $("token").value = "";
  start();
};
$("market").onchange = () => {
  market = $("market").value;
  history.replaceState(null, "", `#${new URLSearchParams({ market })}`);
  start();
};
start();
