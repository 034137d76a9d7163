// The buttons, the keys and the two dialogs.

import { send } from "./commands.js";
import { toast } from "./display.js";
import { $, element, setList } from "./dom.js";

const REFUSAL_SHOWN_MS = 8000;
const CONFIRM_OPEN_MS = 30_000; // a question left standing must not start a treatment at a later brush
const NAMES = { start: "Start", recalibrate: "Recalibrate", ack: "Acknowledge", scenario: "The scenario" };

export class Controls {
  #link;
  #confirmTimer;

  constructor(link, stop) {
    this.#link = link;
    const pressStop = () => {
      stop.press();
      this.#open(null);
    };
    // On the way down: a finger that slides or rests on a touch screen never makes a click.
    $("stop").addEventListener("pointerdown", pressStop);
    $("stop").addEventListener("click", ({ detail }) => detail === 0 && pressStop()); // by key or assistance
    addEventListener("keydown", ({ key, repeat }) => key === "Escape" && !repeat && pressStop(), { capture: true });

    $("start").onclick = () => {
      this.#open("confirm");
      $("cancel").focus();
      this.#confirmTimer = setTimeout(() => this.#open(null), CONFIRM_OPEN_MS);
    };
    $("confirmed").onclick = () => this.#command("start");
    $("recalibrate").onclick = () => this.#command("recalibrate");
    $("ack").onclick = () => this.#command("ack");
    $("rig").onclick = () => this.#open($("scenarios").hidden ? "scenarios" : null);
    $("cancel").onclick = $("close-scenarios").onclick = () => this.#open(null);
  }

  /** `view` is null when only Stop should work. */
  follow(view) {
    for (const id of ["start", "recalibrate", "ack"]) $(id).disabled = !view?.allowed[id];
    if (!view || (!view.allowed.start && !$("confirm").hidden)) this.#open(null);
    const choices = view?.scenarios.map((name) => [name, name === view.scenario]) ?? [];
    setList("scenario-list", choices, ([name, chosen]) =>
      element("button", name, { ariaPressed: String(chosen), onclick: () => this.#command("scenario", name) }),
    );
  }

  #open(dialog) {
    clearTimeout(this.#confirmTimer);
    for (const id of ["confirm", "scenarios"]) $(id).hidden = id !== dialog;
  }

  async #command(command, name) {
    this.#open(null);
    const { ok, message } = await send(command, { seen_host_s: this.#link.frame.host_s, name });
    if (!ok) toast(`${NAMES[command]} was not confirmed: ${message}.`, REFUSAL_SHOWN_MS);
  }
}
