// What both pages share: a map on two canvases, and safe ways to show text.
"use strict";

// In the order of whereabouts.py.
const STATES = [
  { name: "Idle", colour: "#8794a7" },
  { name: "To a pickup", colour: "#f5a524" },
  { name: "Carrying", colour: "#22b8cf" },
  { name: "Repositioning", colour: "#9b7bf7" },
  { name: "Silent or overdue", colour: "#a3644f" },
];
const RIDER = "#f1f5fa", ALARM = "#ff5c7a";
const METRES_PER_DEGREE = 111195;

const $ = (id) => document.getElementById(id);
const number = (value, digits = 0) =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });

// Ids come from outside. Line breaks, and characters that turn text round, are shown as escapes.
const printable = (text) =>
  text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, (c) =>
    c === "\n" ? "\\n" : "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"));

// Strings among the children become text nodes. Neither page ever parses HTML.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function legendItem(name, colour, count, ring = false) {
  const mark = element("i", { className: ring ? "ring" : "" });
  mark.style.setProperty("--colour", colour);
  return element("li", {}, mark, name, ...(count === undefined ? [] : [element("b", {}, number(count))]));
}

function countStates(states) {
  const counts = STATES.map(() => 0);
  for (const state of states) if (state >= 0) counts[state] += 1;
  return counts;
}

// Silence is rare, so it is listed only when there is some.
const fleetLegend = (states) =>
  countStates(states).flatMap((count, i) => (i < 4 || count ? [legendItem(STATES[i].name, STATES[i].colour, count)] : []));

// Places are metres east (x) and north (y) of an origin. `under` is painted when the view changes, `over` on demand.
class CityMap {
  under = null;
  over = null;
  describe = null; // (x, y) in pixels, to the text of a tooltip
  pick = null;
  moved = false; // by the user

  constructor(box, { wheel = false } = {}) {
    this.box = box;
    this.canvases = [element("canvas"), element("canvas")];
    this.tip = element("div", { className: "tip", hidden: true });
    this.bar = element("div", { className: "scale" });
    const button = (text, title, onclick) => element("button", { type: "button", title, ariaLabel: title, onclick }, text);
    const zoom = element("div", { className: "zoom" },
      button("+", "Zoom in", () => this.zoom(1.6)),
      button("−", "Zoom out", () => this.zoom(1 / 1.6)),
      button("⌂", "Show everything", () => this.home()));
    box.prepend(...this.canvases, zoom, this.bar, this.tip);
    Object.assign(this, { width: 0, height: 0, x: 0, y: 0, scale: 0.1, roads: [], bounds: null });
    this.setOrigin(0, 0);
    this.listen(this.canvases[1], wheel);
    new ResizeObserver(() => this.resize()).observe(box);
  }

  setOrigin(lon, lat) {
    const east = METRES_PER_DEGREE * Math.cos((lat * Math.PI) / 180);
    this.east = (other) => (((other - lon + 540) % 360) - 180) * east;
    this.north = (other) => (other - lat) * METRES_PER_DEGREE;
  }

  line(degrees) {
    return Float32Array.from(degrees, (value, i) => (i % 2 ? this.north(value) : this.east(value)));
  }

  setBasemap({ minor, major }) {
    this.roads = [minor, major].map((lines) => lines.map((line) => this.line(line)));
    this.redraw();
  }

  // A few strays, such as a position of (0, 0), must not shrink the city to a dot.
  fit(xs, ys) {
    const range = (values) => {
      const sorted = Float64Array.from(values).sort(), last = sorted.length - 1, cut = Math.floor(sorted.length / 50);
      const low = sorted[cut], high = sorted[last - cut], slack = (high - low) / 4;
      return [Math.max(sorted[0], low - slack), Math.min(sorted[last], high + slack)];
    };
    if (xs.length) this.bounds = [...range(xs), ...range(ys)];
    if (!this.moved) this.home();
  }

  home() {
    this.moved = false;
    if (this.bounds && this.width) {
      const [west, east, south, north] = this.bounds;
      [this.x, this.y] = [(west + east) / 2, (south + north) / 2];
      this.scale = 0.92 * Math.min(this.width / Math.max(east - west, 1500), this.height / Math.max(north - south, 1500));
    }
    this.redraw();
  }

  zoom(factor, left = this.width / 2, top = this.height / 2) {
    const scale = Math.min(Math.max(this.scale * factor, 1e-5), 3), shift = 1 / this.scale - 1 / scale;
    this.look(this.x + (left - this.width / 2) * shift, this.y - (top - this.height / 2) * shift, scale);
  }

  look(x, y, scale = this.scale) {
    Object.assign(this, { x, y, scale, moved: true });
    this.redraw();
  }

  left = (x) => (x - this.x) * this.scale + this.width / 2;
  top = (y) => (this.y - y) * this.scale + this.height / 2;

  listen(canvas, wheel) {
    const fingers = new Map();
    let dragged = 0;
    const tell = ({ offsetX: left, offsetY: top }) => {
      const text = this.describe?.(left, top);
      this.tip.hidden = !text;
      if (!text) return;
      this.tip.textContent = text;
      this.tip.style.left = `${Math.max(0, Math.min(left + 12, this.width - this.tip.offsetWidth - 4))}px`;
      this.tip.style.top = `${Math.max(0, top - this.tip.offsetHeight - 8)}px`;
    };
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
      dragged = 0;
    };
    canvas.onpointermove = (event) => {
      const before = fingers.get(event.pointerId), now = [event.offsetX, event.offsetY];
      if (!before) return tell(event);
      const other = [...fingers.values()].find((finger) => finger !== before);
      const gap = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
      fingers.set(event.pointerId, now);
      dragged += gap(now, before);
      this.tip.hidden = true;
      if (other) this.zoom((gap(now, other) || 1) / (gap(before, other) || 1), ...other);
      else this.look(this.x - (now[0] - before[0]) / this.scale, this.y + (now[1] - before[1]) / this.scale);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.onpointerleave = () => (this.tip.hidden = true);
    canvas.onclick = (event) => {
      if (dragged > 4) return;
      tell(event);
      this.pick?.(event.offsetX, event.offsetY);
    };
    canvas.ondblclick = (event) => this.zoom(2, event.offsetX, event.offsetY);
    canvas.addEventListener("wheel", (event) => {
      if (!wheel && !event.ctrlKey && !event.metaKey) return; // the page scrolls
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    }, { passive: false });
  }

  resize() {
    [this.width, this.height] = [this.box.clientWidth, this.box.clientHeight];
    this.ratio = Math.min(devicePixelRatio, 2);
    for (const canvas of this.canvases) [canvas.width, canvas.height] = [this.width * this.ratio, this.height * this.ratio];
    if (this.moved) this.redraw();
    else this.home();
  }

  pen(layer) {
    const pen = this.canvases[layer].getContext("2d");
    pen.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    return pen;
  }

  trace(pen, line) {
    pen.moveTo(this.left(line[0]), this.top(line[1]));
    for (let i = 2; i < line.length; i += 2) pen.lineTo(this.left(line[i]), this.top(line[i + 1]));
  }

  redraw() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      if (!this.width) return;
      const pen = this.pen(0), style = getComputedStyle(this.box);
      this.roads.forEach((lines, major) => {
        pen.strokeStyle = style.getPropertyValue(major ? "--major" : "--minor");
        pen.lineWidth = Math.min(Math.max(this.scale * 10, 0.7), 6) * (major ? 1.6 : 1);
        for (let start = 0; start < lines.length; start += 200) { // one long path is far slower
          pen.beginPath();
          for (const line of lines.slice(start, start + 200)) this.trace(pen, line);
          pen.stroke();
        }
      });
      this.under?.(pen);
      const unit = 10 ** Math.floor(Math.log10(110 / this.scale));
      const metres = [5, 2, 1].map((times) => times * unit).find((length) => length * this.scale <= 110) ?? unit;
      this.bar.style.width = `${metres * this.scale}px`;
      this.bar.textContent = metres < 1000 ? `${metres} m` : `${number(metres / 1000)} km`;
      this.paint();
    });
  }

  paint() {
    if (this.width && this.over) this.over(this.pen(1));
  }

  // As large as `count` dots can be without hiding the city.
  radius(count) {
    const [west, east, south, north] = this.bounds ?? [0, 0, 0, 0];
    const room = Math.max(east - west, 1500) * Math.max(north - south, 1500) * this.scale ** 2;
    return Math.min(Math.max(0.11 * Math.sqrt(room / (count + 1)), 1.4), 4.5);
  }

  dot(pen, x, y, radius, ring = false) {
    const left = this.left(x), top = this.top(y);
    if (!(left > -20 && top > -20 && left < this.width + 20 && top < this.height + 20)) return;
    if (radius < 2 && !ring) return pen.fillRect(left - radius, top - radius, 1.8 * radius, 1.8 * radius);
    pen.beginPath();
    pen.arc(left, top, radius, 0, 2 * Math.PI);
    if (ring) pen.stroke();
    else pen.fill();
  }

  fleet(pen, xs, ys, states, radius) {
    STATES.forEach(({ colour }, state) => {
      pen.fillStyle = colour;
      for (let i = 0; i < states.length; i++) if (states[i] === state) this.dot(pen, xs[i], ys[i], radius);
    });
  }
}
