// An on-screen keyboard, because a bedside touch screen may have no other.

import { element } from "./dom.js";

const [SHIFT, SPACE, DELETE] = ["⇧", "space", "⌫"];
const ROWS = [[..."1234567890-"], [..."qwertyuiop", DELETE], [..."asdfghjkl/_"], [SHIFT, ..."zxcvbnm,.", SPACE]];
const NAMES = { [SHIFT]: "Shift", [DELETE]: "Backspace" };

/** Fills `box` with keys that type into `input`. */
export function addKeyboard(box, input, capitals) {
  const keys = ROWS.flat().map((key) => {
    const button = element("button", key, { type: "button", tabIndex: -1, ariaLabel: NAMES[key] ?? null });
    button.onpointerdown = (event) => event.preventDefault(); // the caret stays in the input
    button.onclick = () => press(key, button.textContent);
    return [key, button];
  });
  const showCase = () => {
    for (const [key, button] of keys) if (key.length === 1) button.textContent = capitals ? key.toUpperCase() : key;
  };

  function press(key, label) {
    const { selectionStart: start, selectionEnd: end } = input;
    if (key === SHIFT) {
      capitals = !capitals;
      showCase();
    } else if (key === DELETE) {
      input.setRangeText("", start === end ? Math.max(0, start - 1) : start, end, "end");
    } else {
      input.setRangeText(key === SPACE ? " " : label, start, end, "end");
    }
  }

  showCase();
  box.replaceChildren(...keys.map(([, button]) => button));
}
