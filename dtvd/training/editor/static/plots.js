// Draws the group's overlays and the single beat. Traces have a value for each ms, and 1000 is full scale.

const AXIS_PX = 18;
const MARGIN_PX = 16;
const FULL_SCALE = 1000;
const TICK_MS = 50;
const PROFILES = ["mc", "ac"];
const plots = new WeakMap();

class Plot {
  constructor(svg, [fromMs, toMs], firstSampleMs) {
    const { width, height } = svg.getBoundingClientRect();
    Object.assign(this, { svg, fromMs, toMs, firstSampleMs, width, height: height - AXIS_PX });
    plots.set(svg, this);
    svg.replaceChildren();
    for (let ms = Math.ceil(fromMs / TICK_MS) * TICK_MS; ms <= toMs; ms += TICK_MS) {
      this.vertical(ms, "grid");
      this.add("text", "tick", { x: this.x(ms), y: height - 3 }, ms || "R");
    }
  }

  x(ms) {
    return MARGIN_PX + ((ms - this.fromMs) / (this.toMs - this.fromMs)) * (this.width - 2 * MARGIN_PX);
  }

  ms(x) {
    return this.fromMs + ((x - MARGIN_PX) / (this.width - 2 * MARGIN_PX)) * (this.toMs - this.fromMs);
  }

  // A lane is [where zero is, how far full scale reaches], as shares of the height.
  y(trace, ms, [zero, reach]) {
    const share = zero - (reach * trace[Math.round(ms) - this.firstSampleMs]) / FULL_SCALE;
    return this.height * Math.min(1, Math.max(0, share));
  }

  add(tag, classes, attributes, text = "") {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries({ class: classes, ...attributes })) element.setAttribute(name, value);
    element.textContent = text;
    this.svg.append(element);
  }

  vertical(ms, classes) {
    this.add("line", classes, { x1: this.x(ms), x2: this.x(ms), y1: 0, y2: this.height });
  }

  label(text, ms, share) {
    this.add("text", "label", { x: this.x(ms) + 4, y: this.height * share + 12 }, text);
  }

  trace(trace, classes, lane, [fromMs, toMs] = [this.fromMs, this.toMs]) {
    if (!trace) return;
    const points = [];
    for (let ms = fromMs; ms <= Math.min(toMs, this.firstSampleMs + trace.length - 1); ms += 1) {
      points.push(`${this.x(ms).toFixed(1)},${this.y(trace, ms, lane).toFixed(1)}`);
    }
    this.add("polyline", classes, { points: points.join(" ") });
  }

  shows(ms) {
    return ms !== null && ms >= this.fromMs && ms <= this.toMs;
  }

  dot(trace, ms, profile, lane, r) {
    if (trace && this.shows(ms)) this.add("circle", profile, { cx: this.x(ms), cy: this.y(trace, ms, lane), r });
  }

  mark(ms, profile, selected) {
    if (!this.shows(ms)) return;
    this.vertical(ms, `mark ${profile} ${selected ? "selected" : ""}`);
    this.add("text", `mark ${profile}`, { x: this.x(ms) + 6, y: this.height - 4 }, `${profile.toUpperCase()} ${Math.round(ms)} ms`);
  }
}

function drawOverlay(svg, view, profile, selected) {
  const { window_ms, band_hz, cycles, common, envelope, mark_ms } = view.closures[profile];
  const plot = new Plot(svg, window_ms, view.span_ms[0]);
  const lane = [0.44, 0.38];
  const kept = view.beats.map((beat, at) => ({ ...beat, cycle: cycles[at] })).filter((beat) => beat.state !== "rejected");
  for (const { cycle } of kept) plot.trace(cycle, "cycle", lane);
  plot.trace(cycles[view.beat.place], "current", lane);
  plot.trace(common, "common", lane);
  plot.trace(envelope, "envelope", [0.99, 0.24]);
  plot.mark(mark_ms, profile, selected);
  for (const { cycle, marks_ms } of kept) plot.dot(cycle, marks_ms[profile], profile, lane, 3.5);
  const missing = mark_ms === null ? ": not marked" : "";
  plot.label(`${profile.toUpperCase()}, SCG at ${band_hz.join("–")} Hz${missing}`, window_ms[0], 0);
}

// The two closures are marked on differently filtered SCGs, so the beat shows one and then the other.
export function handoverMs(view) {
  const { mc, ac } = view.beats[view.beat.place].marks_ms;
  return Math.round(Math.max(mc ?? 0, Math.min(view.closures.mc.window_ms[1] - 20, (ac ?? Infinity) - 20)));
}

function drawBeat(svg, view, selectedProfile) {
  const [fromMs, toMs] = view.span_ms;
  const plot = new Plot(svg, view.span_ms, fromMs);
  const { ecg, envelope, place } = view.beat;
  const handover = handoverMs(view);
  const spans = { mc: [fromMs, handover - 3], ac: [handover + 3, toMs] };
  plot.trace(ecg, "ecg", [0.17, 0.16]);
  plot.trace(envelope, "envelope", [0.99, 0.22]);
  for (const profile of PROFILES) {
    const { cycles, band_hz } = view.closures[profile];
    const [cycle, markMs] = [cycles[place], view.beats[place].marks_ms[profile]];
    const shown = cycle?.slice(spans[profile][0] - fromMs, spans[profile][1] - fromMs) ?? [];
    const lane = [0.53, (0.22 * FULL_SCALE) / Math.max(1, ...shown.map(Math.abs))];
    plot.trace(cycle, "scg current", lane, spans[profile]);
    plot.mark(markMs, profile, profile === selectedProfile);
    plot.dot(cycle, markMs, profile, lane, 5);
    plot.label(cycle ? `SCG at ${band_hz.join("–")} Hz` : "The SCG is missing or was shaken", spans[profile][0], 0.28);
  }
  plot.label("ECG", fromMs, 0);
  plot.label("Envelope at 20–90 Hz", fromMs, 0.76);
}

export function drawPlots(view, selectedProfile) {
  const { whole_group } = view.cursor;
  for (const profile of PROFILES) {
    drawOverlay(document.getElementById(`group-${profile}`), view, profile, whole_group && profile === selectedProfile);
  }
  drawBeat(document.getElementById("beat-plot"), view, whole_group ? null : selectedProfile);
}

// The time after R under the pointer.
export function pointedMs(svg, event) {
  return plots.get(svg).ms(event.clientX - svg.getBoundingClientRect().left);
}
