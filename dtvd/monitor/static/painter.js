// Paints the two lanes. A sample's place is its index modulo the sweep, as on a patient monitor.

export const SWEEP_SAMPLES = 5000;
const GAP_SAMPLES = 140; // wiped ahead of the pen
const GRID_SAMPLES = 200;
const GUTTER_REM = 3.25;
// Top and bottom, as shares of the height.
const [ECG_LANE, SCG_LANE, BAR] = [[0.1, 0.48], [0.59, 0.97], [0.5, 0.52]];
const BEAT_LABELS = { premature: "early", late: "late", ectopic: "ectopic" };

export class Painter {
  ecgUnit = "";

  #canvas;
  #pen;
  #colours = {};
  #rem = 0; // these in device pixels
  #left = 0;
  #labelShare = 0; // the baseline of the top row of labels, as a share of the height
  #perSample = 0;
  #labelEnds = new Map(); // where the last label of each row ends

  constructor(canvas) {
    [this.#canvas, this.#pen] = [canvas, canvas.getContext("2d", { alpha: false })];
    this.resize();
  }

  resize() {
    const [canvas, style] = [this.#canvas, getComputedStyle(document.documentElement)];
    for (const name of ["panel", "line", "quiet", "ecg", "scg", "burst", "systole", "mc", "ac"]) {
      this.#colours[name] = style.getPropertyValue(`--${name}`);
    }
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    this.#rem = parseFloat(style.fontSize) * devicePixelRatio;
    this.#left = Math.round(GUTTER_REM * this.#rem);
    this.#labelShare = Math.max(0.085, (0.75 * this.#rem) / canvas.height);
    this.#perSample = (canvas.width - this.#left) / SWEEP_SAMPLES;
    Object.assign(this.#pen, { font: `bold ${0.8 * this.#rem}px ${style.fontFamily}`, textAlign: "center" });
    this.#fill("panel", 0, canvas.width, [0, 1]);
  }

  /** Everything from `fromSample` up to the pen, and the gap ahead of it. */
  paint(fromSample, penSample, ecg, scg, marks) {
    const from = Math.max(fromSample, penSample + GAP_SAMPLES - SWEEP_SAMPLES);
    if (from > fromSample) this.#gutter(ecg);
    const firstLap = Math.floor(from / SWEEP_SAMPLES) * SWEEP_SAMPLES;
    for (let lap = firstLap; lap < penSample + GAP_SAMPLES; lap += SWEEP_SAMPLES) {
      const x = (sample) => this.#left + (sample - lap) * this.#perSample;
      const [start, end] = [Math.max(from, lap), Math.min(penSample, lap + SWEEP_SAMPLES)];
      this.#within(Math.floor(x(start)), Math.floor(x(penSample + GAP_SAMPLES)), () => {
        this.#fill("panel", 0, this.#canvas.width, [0, 1]);
        for (let at = 0; at < SWEEP_SAMPLES; at += GRID_SAMPLES) {
          this.#fill("line", Math.round(x(lap + at)), Math.round(x(lap + at)) + 1, [0.1, 1], at % 1000 ? 0.4 : 1);
        }
      });
      this.#within(Math.floor(x(start)), Math.floor(x(end)), () => {
        for (const [on, off] of marks.bursts) {
          this.#fill("burst", x(on), x(off), [0.1, 1], 0.3);
          this.#fill("burst", x(on), x(off), [BAR[0] - 0.015, BAR[1] + 0.015]);
        }
        // A little more than the strip, so that the line joins the one painted before.
        const span = [start - Math.ceil(4 / this.#perSample), end];
        this.#line("ecg", ecg, ECG_LANE, x, span, () => true);
        const shaken = (sample) => marks.bursts.some(([on, off]) => on <= sample && sample < off + 10);
        this.#line("scg", scg, SCG_LANE, x, span, (sample) => !shaken(sample));
        this.#line("burst", scg, SCG_LANE, x, span, shaken, 0.55);
        this.#labelEnds.clear();
        for (const beat of marks.beats) this.#beat(beat, x, scg);
      });
    }
  }

  #beat({ r, kind, paced, mc, ac, expected }, x, scg) {
    const pen = this.#pen;
    const label = BEAT_LABELS[kind] ?? (paced ? "paced" : "R");
    this.#label("ecg", label, x(r), this.#labelShare);
    if (expected) this.#fill("systole", x(Math.min(r, mc ?? r)), x(ac), BAR);
    // Each label leans into systole, away from the bursts.
    for (const [name, sample, side] of [["mc", mc, 1], ["ac", ac, -1]].filter(([, at]) => at !== null)) {
      this.#label(name, name.toUpperCase(), x(sample) + side * 0.2 * this.#rem, SCG_LANE[0] + 0.005);
      pen.beginPath();
      if (expected) {
        pen.moveTo(x(sample), BAR[1] * this.#canvas.height);
        pen.lineTo(x(sample), this.#canvas.height);
        pen.setLineDash([0.2 * this.#rem]);
        this.#stroke(name, 0.07);
        pen.setLineDash([]);
      } else {
        pen.arc(x(sample), this.#y(scg, SCG_LANE, scg.at(sample)), 0.25 * this.#rem, 0, 2 * Math.PI);
        pen.fillStyle = this.#colours[name];
        pen.fill();
      }
    }
  }

  #gutter(ecg) {
    const middle = this.#left / 2;
    this.#fill("panel", 0, this.#left, [0, 1]);
    this.#text("ecg", "ECG", middle, this.#labelShare);
    this.#text("scg", "SCG", middle, SCG_LANE[0] + 0.005);
    const size = [2, 1, 0.5, 0.2, 0.1].find((mv) => mv < 0.7 * (ecg.high - ecg.low));
    if (this.ecgUnit !== "mV" || !size) return;
    const bottom = ECG_LANE[1] - 0.075;
    const top = bottom - (size / (ecg.high - ecg.low)) * (ECG_LANE[1] - ECG_LANE[0]);
    this.#fill("quiet", middle - 1, middle + 1, [top, bottom]);
    this.#pen.save();
    this.#pen.font = this.#pen.font.replace(/bold [\d.]+px/, `${0.7 * this.#rem}px`);
    this.#text("quiet", `${size} mV`, middle, ECG_LANE[1]);
    this.#pen.restore();
  }

  #line(colour, trace, lane, x, [start, end], included, alpha = 1) {
    const pen = this.#pen;
    let down = false;
    pen.beginPath();
    for (let sample = start; sample < end; sample++) {
      const y = included(sample) ? this.#y(trace, lane, trace.at(sample)) : NaN;
      if (down) pen.lineTo(x(sample), y); // which ignores NaN
      else pen.moveTo(x(sample), y);
      down = !Number.isNaN(y);
    }
    pen.globalAlpha = alpha;
    this.#stroke(colour, colour === "ecg" ? 0.1 : 0.06);
    pen.globalAlpha = 1;
  }

  /** What is off the scale runs along the lane's edge. */
  #y({ low, high }, [top, bottom], value) {
    const share = Math.min(1, Math.max(0, high > low ? (value - low) / (high - low) : value * 0 + 0.5));
    return (bottom + share * (top - bottom)) * this.#canvas.height;
  }

  #within(left, right, paint) {
    const from = Math.max(left, this.#left);
    if (right <= from) return;
    this.#pen.save();
    this.#pen.beginPath();
    this.#pen.rect(from, 0, right - from, this.#canvas.height);
    this.#pen.clip();
    paint();
    this.#pen.restore();
  }

  #fill(colour, left, right, [top, bottom], alpha = 1) {
    Object.assign(this.#pen, { fillStyle: this.#colours[colour], globalAlpha: alpha });
    this.#pen.fillRect(left, top * this.#canvas.height, right - left, (bottom - top) * this.#canvas.height);
    this.#pen.globalAlpha = 1;
  }

  #stroke(colour, widthRem) {
    const lineWidth = Math.max(1, widthRem * this.#rem);
    Object.assign(this.#pen, { strokeStyle: this.#colours[colour], lineWidth, lineJoin: "bevel" }).stroke();
  }

  /** Left out where it would print over the one before. */
  #label(colour, text, x, baseline) {
    const half = this.#pen.measureText(text).width / 2;
    if (x - half < (this.#labelEnds.get(baseline) ?? -Infinity)) return;
    this.#labelEnds.set(baseline, x + half);
    this.#text(colour, text, x, baseline);
  }

  #text(colour, text, x, baseline) {
    this.#pen.fillStyle = this.#colours[colour];
    this.#pen.fillText(text, x, baseline * this.#canvas.height);
  }
}
