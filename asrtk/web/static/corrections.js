// What Dictate and Review both do with a text.
import { element } from "./dom.js";
import { ask } from "./server.js";
import { refreshStatus } from "./speaker.js";

// Resolves to a message, once the server has it on the disk.
export async function saveCorrection(id, text) {
  const saved = await ask(`v1/history/${id}`, "PUT", JSON.stringify({ text }));
  refreshStatus();
  const names = saved.names.filter((entry) => !entry.includes(" => "));
  return names.length ? `Saved. From now on it listens for ${names.join(", ")}.` : "Saved.";
}

export async function deleteUtterance(id) {
  await ask(`v1/history/${id}`, "DELETE");
  refreshStatus();
  return "Deleted, with its audio.";
}

// In the text box, Enter presses one button and Shift+Enter another. Escape leaves it, so that letters are keys again.
export function editKeys(boxId, onEnter, onShiftEnter) {
  element(boxId).addEventListener("keydown", (event) => {
    if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
    event.preventDefault();
    if (event.key === "Escape") element(onShiftEnter).focus();
    else if (!event.repeat) element(event.shiftKey ? onShiftEnter : onEnter).click();
  });
}
