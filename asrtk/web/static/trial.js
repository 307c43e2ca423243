// The card in which something new is heard by both models.
import { element, write } from "./dom.js";
import { Recorder } from "./recorder.js";
import { ask, isAdapting, showAll, state, watch } from "./server.js";

let trial = null; // the latest: { heard }, where `heard` is missing until the answer comes

const recorder = new Recorder("try", () => "Say something new", async ({ samples, rate }) => {
  const asked = trial = {};
  showAll();
  try {
    asked.heard = await ask(`compare?rate=${rate}`, "POST", samples);
  } finally {
    if (trial === asked && !asked.heard) trial = null;
    showAll();
  }
});

watch(() => {
  if (!state) return;
  if (isAdapting()) trial = null; // it was heard by the adaptation before
  element("trial").hidden = isAdapting() || !state.exports.length;
  element("heard").hidden = !trial?.heard;
  write("try-status", recorder.status || (trial && !trial.heard ? "Listening to it." : ""));
  write("heard-before", trial?.heard ? trial.heard.before || "(nothing)" : "");
  write("heard-after", trial?.heard ? trial.heard.after || "(nothing)" : "");
});
