// Turns keys and clicks into actions. The server holds the labels, and answers each action with what to show.

import { drawPlots, handoverMs, pointedMs } from "./plots.js";

const byId = (id) => document.getElementById(id);
const KEYS = {
  g: { name: "show", whole_group: true },
  b: { name: "show", whole_group: false },
  m: { name: "show", profile: "mc" },
  a: { name: "show", profile: "ac" },
  ArrowLeft: { name: "nudge", direction: -1 },
  ArrowRight: { name: "nudge", direction: 1 },
  Delete: { name: "clear" },
  Backspace: { name: "clear" },
  Enter: { name: "accept" },
  r: { name: "reject" },
  u: { name: "undo" },
  ArrowUp: { name: "step", direction: -1 },
  ArrowDown: { name: "step", direction: 1 },
  n: { name: "doubtful" },
};

const REFRESH = { name: "show" };
const REFRESH_MS = 2000;

let view = null;
let profile = "ac";
let queue = Promise.resolve();
let waiting = 0;
let failures = 0;

// Each action waits for the one before it. After a failure, those typed ahead are dropped: they were meant
// for a state that did not come about.
function act(action) {
  const failuresBefore = failures;
  waiting += 1;
  document.body.ariaBusy = true;
  queue = queue
    .then(() => failures === failuresBefore && send(action))
    .finally(() => (document.body.ariaBusy = (waiting -= 1) > 0));
}

async function send(action) {
  profile = action.profile ?? profile;
  let answer;
  try {
    const response = await fetch("/api/v1/action", {
      method: "POST",
      headers: { Authorization: `Bearer ${location.hash.slice(1)}` },
      body: JSON.stringify({ ...view?.cursor, profile, ...action }),
    });
    answer = response.ok ? await response.json() : { ok: false, message: await response.text() };
  } catch {
    const message = "The editor does not answer, so this change may not be saved. All earlier ones are. Run `dtvd annotate --edit` again.";
    answer = { ok: false, message };
  }
  view = answer.view ?? view;
  if (action === REFRESH && answer.ok) return show();
  failures += answer.ok ? 0 : 1;
  const done = answer.ok && view.all_reviewed && !view.unfinished;
  byId("message").textContent = `${answer.message} ${done ? "Every beat has been reviewed." : ""}`;
  byId("message").classList.toggle("failed", !answer.ok);
  show();
}

function element(tag, state, text) {
  const made = document.createElement(tag);
  made.dataset.state = state;
  made.textContent = text;
  return made;
}

function showStrip(id, items, current, whole_group) {
  const buttons = items.map(({ r_ms, state }, at) => {
    const button = element("button", state, whole_group ? "" : at + 1);
    button.title = `${(r_ms / 1000).toFixed(1)} s, ${state}`;
    button.tabIndex = -1;
    button.ariaCurrent = at === current;
    button.onclick = () => act({ name: "show", r_ms, whole_group });
    return button;
  });
  byId(id).replaceChildren(...buttons);
}

function show() {
  if (!view) return;
  const { beat, beats, cursor, counts, groups, group_number } = view;
  byId("recording").textContent = view.recording;
  byId("saving").textContent = `Each change is saved at once to ${view.file}, in the name of ${view.person}.`;
  byId("unfinished").hidden = !view.unfinished;
  byId("unfinished").textContent = view.proposing
    ? "These are the first beats. dtvd is proposing labels for the rest while you work."
    : "The later beats could not be added to the file. Start the editor again to add them.";
  const present = Object.entries(counts).filter(([state, count]) => count || state === "accepted");
  byId("counts").replaceChildren(...present.map(([state, count]) => element("li", state, `${count} ${state}`)));
  showStrip("timeline", groups, group_number, true);
  showStrip("beats", beats, beat.place, false);
  byId("group-title").textContent = `Group ${group_number + 1} of ${groups.length}`;
  byId("beat-title").textContent = `Beat ${beat.place + 1}, at ${beat.r_s.toFixed(3)} s: ${beats[beat.place].state}`;
  const facts = [beat.kind && `Kind: ${beat.kind}`, beat.labelled_by && `Labelled by: ${beat.labelled_by}`, beat.note && `Note: ${beat.note}`];
  byId("beat-facts").textContent = facts.filter(Boolean).join(" · ");
  byId("group").classList.toggle("active", cursor.whole_group);
  byId("beat").classList.toggle("active", !cursor.whole_group);
  const pressed = { g: cursor.whole_group, b: !cursor.whole_group, m: profile === "mc", a: profile === "ac" };
  for (const [key, on] of Object.entries(pressed)) document.querySelector(`[data-key=${key}]`).ariaPressed = on;
  drawPlots(view, profile);
}

addEventListener("keydown", (event) => {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const action = event.ctrlKey || event.metaKey || event.altKey ? key === "z" && KEYS.u : KEYS[key];
  if (!action || !view || (key === "Enter" && event.target.matches("button"))) return;
  event.preventDefault();
  // A key that is held down must not accept or reject beats that nobody has looked at.
  if (!event.repeat || (action.name === "step" && !waiting)) act(action);
});

// A click leaves the focus where it was, so that Enter still accepts and does not press that button again.
addEventListener("mousedown", (event) => event.target.closest("button") && event.preventDefault());
for (const button of document.querySelectorAll("[data-key]")) {
  button.onclick = () => view && act(KEYS[button.dataset.key]);
}

for (const svg of document.querySelectorAll("svg")) {
  svg.onclick = (event) => {
    if (!view) return;
    const at_ms = pointedMs(svg, event);
    const whole_group = svg.id !== "beat-plot";
    const nearer = at_ms < handoverMs(view) ? "mc" : "ac";
    act({ name: "place", r_ms: view.cursor.r_ms, at_ms, whole_group, profile: whole_group ? svg.id.slice(-2) : nearer });
  };
}

setInterval(() => view?.proposing && !waiting && act(REFRESH), REFRESH_MS);
addEventListener("resize", show);
addEventListener("hashchange", () => act({ name: "open" }));
act({ name: "open" });
