// The report's maps: zones in colour, and the film.
"use strict";

const UNSEEN = "Not recorded: the engine ran in another process.";
const SERVICE = ["#b5302a", "#ee8a4f", "#f6dfa0", "#8fc7d8", "#2f74b5"];
const NET = ["#d9822b", "#f6d3a6", "#f1f1f3", "#cbbcf3", "#7452d6"];
const FRAMES_PER_S = 4;

function blend(colours, share) {
  const at = Math.min(Math.max(share, 0), 1) * (colours.length - 1), below = Math.min(Math.floor(at), colours.length - 2);
  const channel = (i, c) => parseInt(colours[i].substr(1 + 2 * c, 2), 16);
  return `rgb(${[0, 1, 2].map((c) => channel(below, c) + (at - below) * (channel(below + 1, c) - channel(below, c)))})`;
}

function showKey(id, colours, low, high) {
  const ramp = element("i");
  ramp.style.background = `linear-gradient(to right, ${colours})`;
  $(id).replaceChildren(low, ramp, high);
}

// Returns whether there is something to show.
function cover(map, sentence) {
  Object.assign(map.box.querySelector(".empty"), { hidden: !sentence, textContent: sentence || "" });
  return !sentence;
}

function holds(rings, x, y) {
  let inside = false;
  for (const ring of rings) {
    for (let i = 0, j = ring.length - 2; i < ring.length; j = i, i += 2) {
      const crosses = ring[i + 1] > y !== ring[j + 1] > y;
      if (crosses && x < ring[i] + ((y - ring[i + 1]) * (ring[j] - ring[i])) / (ring[j + 1] - ring[i + 1])) inside = !inside;
    }
  }
  return inside;
}

class ZoneMap extends CityMap {
  // `colourOf` and `wordsFor` take a zone. Zones with no colour are left out.
  show(data, run, colourOf, wordsFor) {
    if (!this.ready) {
      this.setOrigin(...run.zones[0].centre);
      this.setBasemap(data.basemap.grows ? { minor: [], major: [] } : data.basemap);
      this.ready = true;
    }
    const all = run.zones.map((zone) => ({ zone, rings: data.outlines[zone.rings].map((ring) => this.line(ring)) }));
    const shown = all.filter(({ zone }) => colourOf(zone));
    this.under = (pen) => {
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: 0.8, globalAlpha: 0.82 });
      for (const { zone, rings } of shown) {
        pen.beginPath();
        for (const ring of rings) {
          this.trace(pen, ring);
          pen.closePath();
        }
        pen.fillStyle = colourOf(zone);
        pen.fill("evenodd");
        pen.stroke();
      }
      pen.globalAlpha = 1;
    };
    this.describe = (left, top) => {
      const x = this.x + (left - this.width / 2) / this.scale, y = this.y - (top - this.height / 2) / this.scale;
      const { zone } = shown.find(({ rings }) => holds(rings, x, y)) ?? {};
      return zone && (zone.name ? `${printable(zone.name)}\n` : "") + wordsFor(zone);
    };
    const corners = all.flatMap(({ rings }) => rings.flatMap((ring) => [...ring]));
    this.fit(corners.filter((_, i) => i % 2 === 0), corners.filter((_, i) => i % 2));
  }
}

function drawService(map, data, run) {
  const rates = run.zones.filter((zone) => zone.requests).map((zone) => zone.served / zone.requests);
  $("service-key").replaceChildren();
  if (!cover(map, rates.length ? "" : "No zone had enough requests to be shown.")) return;
  const low = Math.min(Math.floor(10 * Math.min(...rates)) / 10, 0.9);
  showKey("service-key", SERVICE, `${number(100 * low)}% served`, "100%");
  map.show(data, run,
    (zone) => zone.requests && blend(SERVICE, (zone.served / zone.requests - low) / (1 - low)),
    (zone) => `${number((100 * zone.served) / zone.requests, 1)}% of ${number(zone.requests)} requests served`);
}

function drawMoves(map, data, run) {
  const nets = run.zones.filter((zone) => "left" in zone).map((zone) => Math.abs(zone.came - zone.left));
  $("moves-note").textContent = `${number(run.moves)} moves of idle vehicles${run.flows.length ? "; arrows are the commonest" : ""}`;
  $("moves-key").replaceChildren();
  const none = run.moves ? "No zone had enough moves to be shown." : run.fleet.length ? "No vehicle was repositioned." : UNSEEN;
  if (!cover(map, nets.length ? "" : none)) return;
  const most = Math.max(1, ...nets), bent = (net) => Math.sign(net) * Math.sqrt(Math.abs(net) / most);
  showKey("moves-key", NET, `${number(most)} more left`, `${number(most)} more came`);
  map.over = (pen) => {
    Object.assign(pen, { strokeStyle: "#232c3b99", fillStyle: "#232c3b" });
    for (const [from, to, count] of run.flows) {
      const ends = [from, to].map((i) => run.zones[i].centre).map(([lon, lat]) => [map.left(map.east(lon)), map.top(map.north(lat))]);
      arrow(pen, ...ends.flat(), 0.6 + 2.2 * (count / run.flows[0][2]));
    }
  };
  map.show(data, run,
    (zone) => "left" in zone && blend(NET, 0.5 + bent(zone.came - zone.left) / 2),
    (zone) => `${number(zone.came)} vehicles sent here, ${number(zone.left)} sent away`);
}

// It bends to its right, so that opposite flows do not hide each other.
function arrow(pen, x0, y0, x1, y1, width) {
  const bendX = (x0 + x1) / 2 - (y1 - y0) / 6, bendY = (y0 + y1) / 2 + (x1 - x0) / 6;
  const angle = Math.atan2(y1 - bendY, x1 - bendX), size = 3.5 + 1.8 * width;
  const back = (turn, length) => [x1 - length * Math.cos(angle + turn), y1 - length * Math.sin(angle + turn)];
  pen.lineWidth = width;
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.quadraticCurveTo(bendX, bendY, ...back(0, 0.7 * size));
  pen.stroke();
  pen.beginPath();
  for (const corner of [[x1, y1], back(0.45, size), back(-0.45, size)]) pen.lineTo(...corner);
  pen.fill();
}

class Film extends CityMap {
  constructor(box) {
    super(box);
    this.over = (pen) => this.reel && this.frame(pen);
    // It plays while it is in view, until the reader takes over.
    let unasked = !matchMedia("(prefers-reduced-motion: reduce)").matches;
    $("play").onclick = () => {
      unasked = false;
      this.play(!this.playing);
    };
    $("position").oninput = () => {
      unasked = false;
      this.play(false);
      this.paint();
    };
    new IntersectionObserver((changes) => {
      if (!changes.at(-1).isIntersecting) this.play(false);
      else if (unasked && this.reel) this.play(true);
    }, { threshold: 0.4 }).observe(box);
  }

  async show(data, run) {
    this.run = run;
    const reel = run.film && (await unpack(run.film));
    if (this.run !== run) return;
    this.reel = reel;
    $("controls").hidden = $("film-legend").hidden = !reel;
    $("film-note").textContent = "";
    const none = run.film_cut ? "Left out to keep this file small. Replay the run alone to see it." : run.fleet.length ? "No vehicle was on duty." : UNSEEN;
    if (!cover(this, reel ? "" : none)) return this.play(false);
    const more = reel.left_out ? ` ${number(reel.left_out)} vehicles are left out.` : "";
    $("film-note").textContent = `A minute a second. Places are blurred to ${reel.square_m} m.${more}`;
    // All in one square would be drawn as one dot, so each keeps a spot of its own in it.
    const metres = (square, i, stride) => (square + ((i * stride) % 1) - 0.5) * reel.square_m;
    const track = (stride) => (steps, i) => {
      let square = 0;
      return Float32Array.from(steps, (step) => metres((square += step), i, stride));
    };
    [reel.x, reel.y] = [reel.east.map(track(0.7549)), reel.north.map(track(0.5698))];
    reel.riders.x = reel.riders.x.map((square, i) => metres(square, i, 0.7549));
    reel.riders.y = reel.riders.y.map((square, i) => metres(square, i, 0.5698));
    $("position").max = this.last = reel.state[0].length - 1;
    this.setOrigin(...reel.origin);
    this.setBasemap(data.basemap);
    const opening = (tracks) => tracks.filter((_, i) => reel.state[i][0] >= 0).map((each) => each[0]);
    this.fit([...opening(reel.x), ...reel.riders.x], [...opening(reel.y), ...reel.riders.y]);
  }

  play(on) {
    cancelAnimationFrame(this.playing);
    this.playing = 0;
    $("play").textContent = on ? "Pause" : "Play";
    if (!on) return;
    const slider = $("position");
    if (slider.valueAsNumber >= this.last) slider.value = 0;
    const step = (before) => (now) => {
      slider.value = slider.valueAsNumber + (FRAMES_PER_S * (now - (before ?? now))) / 1000;
      this.paint();
      if (slider.valueAsNumber >= this.last) this.play(false);
      else this.playing = requestAnimationFrame(step(now));
    };
    this.playing = requestAnimationFrame(step());
  }

  frame(pen) {
    const { state, x, y, riders, start, frame_s } = this.reel, at = $("position").valueAsNumber;
    const below = Math.floor(at), above = Math.min(below + 1, this.last), states = state.map((each) => each[below]);
    const between = (track, i) => track[below] + (state[i][above] < 0 ? 0 : (at - below) * (track[above] - track[below]));
    const radius = this.radius(state.length), waiting = [0, 0];
    this.fleet(pen, x.map(between), y.map(between), states, radius);
    pen.lineWidth = radius < 2 ? 0.8 : 1.5;
    riders.served.forEach((served, i) => {
      if (at < riders.appears[i] || at >= riders.leaves[i]) return;
      waiting[+served] += 1;
      pen.strokeStyle = served ? RIDER + (radius < 2 ? "80" : "") : ALARM; // faint in a crowd
      this.dot(pen, riders.x[i], riders.y[i], radius + 0.8, true);
    });
    $("film-clock").textContent = localTime(this.run, start + at * frame_s).slice(11);
    $("film-legend").replaceChildren(...fleetLegend(states),
      legendItem("Rider waiting", RIDER, waiting[1], true), legendItem("Rider not served", ALARM, waiting[0], true));
  }
}
