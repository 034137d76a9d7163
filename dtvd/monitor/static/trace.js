// One signal's last seconds, and the range of values that its lane shows.

const KEPT_SAMPLES = 8192;
const RANGE_SAMPLES = 3000; // holds a beat at any treated rate
const LEAST_QUIET_SAMPLES = 500;
const HEADROOM = 0.12;
const SHRINK_BELOW = 0.55; // of the lane filled: a gain that followed every beat would hide a real change

export class Trace {
  endSample = 0;
  low = 0;
  high = 0;

  #values = new Float32Array(KEPT_SAMPLES).fill(NaN);

  at(sample) {
    const held = sample >= 0 && sample < this.endSample && sample >= this.endSample - KEPT_SAMPLES;
    return held ? this.#values[sample % KEPT_SAMPLES] : NaN;
  }

  /** Samples that were lost on the way leave a gap. */
  add(firstSample, base64) {
    const bytes = new DataView(Uint8Array.from(atob(base64), (c) => c.charCodeAt(0)).buffer);
    for (let sample = Math.max(this.endSample, firstSample - KEPT_SAMPLES); sample < firstSample; sample++) {
      this.#values[sample % KEPT_SAMPLES] = NaN;
    }
    this.endSample = firstSample;
    for (let offset = 0; offset < bytes.byteLength; offset += 4) {
      this.#values[this.endSample++ % KEPT_SAMPLES] = bytes.getFloat32(offset, true);
    }
  }

  /**
   * Fits the range to the recent samples that `counts`, less the outermost `share` at each end.
   * It never narrows unless `mayShrink`. Returns whether it changed.
   */
  fit(counts, share, mayShrink) {
    const values = [];
    for (let sample = this.endSample - RANGE_SAMPLES; sample < this.endSample; sample += 2) {
      if (counts(sample) && Number.isFinite(this.at(sample))) values.push(this.at(sample));
    }
    if (2 * values.length < LEAST_QUIET_SAMPLES) return false;
    const [sorted, skipped] = [Float32Array.from(values).sort(), Math.floor(share * values.length)];
    const [low, high] = [sorted[skipped], sorted.at(-1 - skipped)];
    const shrinks = mayShrink && high - low < SHRINK_BELOW * (this.high - this.low);
    if (high === low || (low >= this.low && high <= this.high && !shrinks)) return false;
    const span = Math.max((1 + 2 * HEADROOM) * (high - low), mayShrink ? 0 : this.high - this.low);
    [this.low, this.high] = [(low + high - span) / 2, (low + high + span) / 2];
    return true;
  }
}
