// The chosen speaker, and the server's status for them.
import { counted, element, make, write } from "./dom.js";
import { ask, showAll, watch } from "./server.js";

const BUSY_MS = 1000, IDLE_MS = 3000;
const chooser = element("speaker");
let timer, requestsSent = 0;

export let status = null;

export function forSpeaker(path, query = {}) {
  return `${path}?${new URLSearchParams({ ...query, model: chooser.value })}`;
}

export function onSpeakerChange(action) {
  chooser.addEventListener("change", action);
}

// A failure shows as `isLost`, or mends itself at the next try.
export async function refreshStatus() {
  const number = ++requestsSent;
  clearTimeout(timer);
  const answer = await ask(forSpeaker("v1/status")).catch(() => status);
  if (number !== requestsSent) return;
  status = answer;
  timer = setTimeout(refreshStatus, status?.learning ? BUSY_MS : IDLE_MS);
  showAll();
}

function privacyNote({ history, model }) {
  if (!history) return "What you dictate is not kept, so there is nothing new to review.";
  return `What you dictate is kept, as audio and text, in the folder “${model}”. `
    + `Unless you review it, it is deleted within ${counted(history.days, "day")}.`;
}

onSpeakerChange(refreshStatus);
watch(() => {
  if (!status) return;
  if (!chooser.length) chooser.append(...status.models.map((name) => make("option", { value: name }, name)));
  element("speakers").hidden = chooser.length < 2;
  write("privacy", privacyNote(status));
  write("to-review", status.unreviewed ? ` (${status.unreviewed})` : "");
});
