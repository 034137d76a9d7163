// Judges how much of the newest frame may be shown as live, by this browser's own clock.

import { sinceMs } from "./clock.js";

export const STALE_MS = 1000;

/** `live` is "all", "status" (the controller answers, but has no signal) or "none". */
export function judge({ frame, askedAt, refusal }) {
  // A frame was made no sooner than this, however long it then took to arrive or to be looked at.
  const frameAgeMs = sinceMs(askedAt) - (frame?.held_ms ?? 0);
  const [statusAgeMs, signalAgeMs] = [frame?.status_age_ms, frame?.signal_age_ms].map(
    (ageMs) => frameAgeMs + (ageMs ?? Infinity),
  );
  if (refusal) return { live: "none", why: refusal };
  if (statusAgeMs > STALE_MS) {
    // Both ages grow while the monitor is silent; only the frame's own tells of the controller.
    const controllerSilent = frame && frameAgeMs < STALE_MS / 2;
    const who = controllerSilent ? "The controller is stopped or frozen" : "The monitor program does not answer";
    return { live: "none", why: `${who}${forHowLong(statusAgeMs)}. This page reconnects by itself.` };
  }
  if (signalAgeMs > STALE_MS) {
    return { live: "status", why: `The controller gets no samples${forHowLong(signalAgeMs)}.` };
  }
  return { live: "all", why: "" };
}

function forHowLong(ageMs) {
  if (!Number.isFinite(ageMs)) return "";
  const seconds = Math.floor(ageMs / 1000);
  return `: nothing for ${seconds < 120 ? `${seconds} s` : `${Math.floor(seconds / 60)} min`}`;
}

let deadMansHandle = null;

/** If the script hangs, nothing above runs. The compositor then ends this animation, and the veil shows. */
export function holdOff(veil) {
  deadMansHandle?.cancel();
  const keyframes = [{ opacity: 0 }, { opacity: 0, offset: 0.99 }, { opacity: 1 }];
  deadMansHandle = veil.animate(keyframes, { duration: STALE_MS, fill: "forwards" });
}
