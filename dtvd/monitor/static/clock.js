// Elapsed time that errs on the long side. The monotonic clock may stand still while the computer sleeps,
// and the wall clock may be set back, so whichever has moved further counts.

export const stamp = () => ({ monotonicMs: performance.now(), wallMs: Date.now() });

export const sinceMs = (then) => Math.max(performance.now() - then.monotonicMs, Date.now() - then.wallMs);
