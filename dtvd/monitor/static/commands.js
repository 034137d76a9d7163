// Sends the operator's commands, each as a request of its own: they do not depend on the live line.

import { token } from "./link.js";

// The monitor gives the controller 2 s, or 10 s where it has to wait for the disk.
const [TIMEOUT_MS, DISK_TIMEOUT_MS] = [3000, 11_000];
const CONFIRM_WITHIN_MS = 1000;
const STOP_AGAIN_MS = 500;

/** Resolves to `{ok, message}`, and never rejects. */
export async function send(command, body = {}) {
  try {
    const response = await fetch(`api/v1/${command}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${encodeURIComponent(token())}`, "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(["admit", "discharge"].includes(command) ? DISK_TIMEOUT_MS : TIMEOUT_MS),
    });
    return await response.json();
  } catch {
    return { ok: false, message: "the monitor program does not answer" };
  }
}

/** Once pressed, it is sent again and again until the controller confirms it. */
export class Stop {
  pending = false;
  trouble = ""; // why it is not confirmed, once that is worth an alarm

  #onChange;
  #onConfirmed;

  constructor(onChange, onConfirmed) {
    [this.#onChange, this.#onConfirmed] = [onChange, onConfirmed];
  }

  async press() {
    if (this.pending) return;
    this.pending = true;
    const slow = setTimeout(() => this.#report(this.trouble || "there is no answer yet"), CONFIRM_WITHIN_MS);
    let answer;
    while (!(answer = await send("stop")).ok) {
      this.#report(answer.message);
      await new Promise((resume) => setTimeout(resume, STOP_AGAIN_MS));
    }
    clearTimeout(slow);
    this.pending = false;
    this.#onConfirmed(answer);
    this.#report("");
  }

  #report(trouble) {
    this.trouble = trouble;
    this.#onChange();
  }
}
