// The view of learning, and of the versions that it has made.
import { counted, element, enable, make, onPress, write } from "./dom.js";
import * as microphone from "./microphone.js";
import { ask, isLost, watch } from "./server.js";
import { forSpeaker, refreshStatus, status } from "./speaker.js";
import { onOpen, view } from "./views.js";

let listedFor = null; // the speaker and the version in use, when the list was made

async function restore(number) {
  await ask(forSpeaker(`v1/versions/${number}/restore`), "POST");
  await refreshStatus();
  element("learn").focus();
}

function item({ number, time, summary, current }) {
  const when = time ? new Date(1000 * time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }) : "";
  const about = make(
    "div",
    {},
    make("strong", {}, `Version ${number}`),
    make("span", { className: "quiet" }, when && ` · ${when}`),
    make("p", {}, `${summary[0].toUpperCase()}${summary.slice(1)}.`),
  );
  const action = current
    ? make("span", { className: "in-use" }, "In use")
    : make("button", { id: `restore-${number}`, ariaLabel: `Restore version ${number}` }, "Restore");
  return make("li", {}, about, action);
}

async function list() {
  const { data } = await ask(forSpeaker("v1/versions"));
  element("versions").replaceChildren(...data.toReversed().map(item));
  for (const { number, current } of data) {
    if (!current) onPress(`restore-${number}`, () => restore(number), "learn-problem");
  }
}

function countText({ reviewed, held_out: heldOut, learns_by_itself: isAutomatic }) {
  return [
    `You have reviewed ${counted(reviewed, "recording")}.`,
    heldOut ? `It never learns from ${heldOut} of them, and uses a new version only if that hears those better.` : "",
    isAutomatic ? "It learns by itself after you have reviewed ten or more." : "",
  ].join(" ");
}

onPress("learn", () => ask(forSpeaker("v1/learn"), "POST").then(refreshStatus), "learn-problem");
onOpen("versions", () => {
  microphone.close();
  listedFor = null;
  element("learn").focus();
  refreshStatus();
});

watch(() => {
  if (!status || view !== "versions") return;
  write("learn-count", countText(status));
  write("learn-status", status.learning ? "Learning. You can go on dictating." : status.last_learning?.message ?? "");
  enable("learn", status.reviewed > 0 && !status.learning && !isLost);
  element("learn-progress").hidden = !status.learning;
  if (status.progress) element("learn-progress").value = status.progress;
  else element("learn-progress").removeAttribute("value");
  if (listedFor === `${status.model} ${status.version}`) return;
  listedFor = `${status.model} ${status.version}`;
  list().catch((error) => write("learn-problem", error.message));
});
