// The view in which one speaks, sees the text, and copies or corrects it.
import { deleteUtterance, editKeys, saveCorrection } from "./corrections.js";
import { element, enable, onPress, write } from "./dom.js";
import { Recorder } from "./recorder.js";
import { ask, isLost, showAll, state, watch } from "./server.js";
import { forSpeaker, refreshStatus, status } from "./speaker.js";
import { onOpen } from "./views.js";

const box = element("dictated");
let latest = null; // { id, text }; the id is null if it was not kept
let note = "", pending = 0;

const recorder = new Recorder("speak", () => "Speak", transcribe, () => state.longest_dictation);

async function transcribe({ samples, rate, wasCut }) {
  pending += 1;
  showAll();
  try {
    latest = await ask(forSpeaker("dictate", { rate }), "POST", samples);
    box.value = latest.text;
    note = [
      wasCut ? "Recording stopped at the limit." : "",
      latest.text ? `Heard: ${latest.text}` : "Nothing was heard.",
    ].join(" ").trim();
    refreshStatus();
  } finally {
    pending -= 1;
    showAll();
  }
}

function act(id, action) {
  onPress(id, async () => {
    note = await action();
    showAll();
  }, "speak-problem");
}

act("copy", async () => {
  await navigator.clipboard.writeText(box.value);
  return "Copied.";
});
act("save-dictated", async () => {
  const saved = await saveCorrection(latest.id, box.value);
  element("speak").focus();
  return saved;
});
act("delete-dictated", async () => {
  const deleted = await deleteUtterance(latest.id);
  [latest, box.value] = [null, ""];
  return deleted;
});
element("edit-dictated").addEventListener("click", () => box.focus());
editKeys("dictated", "save-dictated", "copy");
box.addEventListener("input", showAll);
onOpen("dictate", () => element("speak").focus());

element("connect").addEventListener("toggle", async () => {
  const { base_url: address = "", key = "" } = element("connect").open ? await ask("connection").catch(() => ({})) : {};
  write("connect-address", address);
  write("connect-key", key);
});

watch(() => {
  const message = recorder.status || (pending ? "Writing it down." : note);
  write("speak-status", message);
  element("speak-status").classList.toggle("unseen", message.startsWith("Heard: ")); // the box shows it
  write("connect-model", status?.model ?? "");
  enable("copy", Boolean(box.value));
  for (const id of ["save-dictated", "delete-dictated"]) {
    element(id).hidden = !status?.history;
    enable(id, Boolean(latest?.id) && !isLost);
  }
});
