// The view in which kept utterances are heard again, and corrected or confirmed.
import { deleteUtterance, editKeys, saveCorrection } from "./corrections.js";
import { counted, element, enable, onPress, write } from "./dom.js";
import * as microphone from "./microphone.js";
import { ask, isLost, showAll, watch } from "./server.js";
import { forSpeaker, onSpeakerChange } from "./speaker.js";
import { onOpen, view } from "./views.js";

const MOST = 1000;
const box = element("corrected"), showsReviewed = element("show-reviewed");
let utterances = null, at = 0, note = "", player, loads = 0;

const current = () => utterances?.[at];

function play() {
  player?.pause();
  player = new Audio(`v1/history/${current().id}/audio`);
  // Going on to the next one interrupts it, which is no failure.
  return player.play().catch((error) => {
    if (error.name !== "AbortError") throw new Error("The audio cannot be played. It may have been deleted.");
  });
}

function go(place, plays = true) {
  player?.pause();
  at = Math.max(0, Math.min(place, utterances.length - 1));
  box.value = current()?.text ?? current()?.heard ?? "";
  showAll();
  if (plays && current()) play().catch((error) => write("review-problem", error.message));
}

async function load() {
  const number = ++loads, query = { limit: MOST, reviewed: showsReviewed.checked };
  const { data } = await ask(forSpeaker("v1/history", query));
  if (number !== loads) return;
  utterances = data;
  go(0, false);
}

function reload() {
  [utterances, note] = [null, ""];
  showAll();
  return load().catch((error) => write("review-problem", error.message));
}

async function settle(utterance, change, staysListed) {
  const list = utterances;
  note = await change;
  if (list !== utterances) return;
  const place = list.indexOf(utterance);
  if (!staysListed) list.splice(place, 1);
  if (list.length) return go(staysListed ? place + 1 : place);
  await load();
  if (!current()) showsReviewed.focus();
}

async function confirm() {
  const utterance = current(), text = box.value;
  await settle(utterance, saveCorrection(utterance.id, text).then((saved) => {
    utterance.text = text;
    return saved;
  }), showsReviewed.checked);
}

function move(step) {
  note = "";
  go(at + step);
}

const ACTIONS = {
  confirm,
  play,
  edit: () => box.focus(),
  earlier: () => move(-1),
  later: () => move(1),
  forget: () => settle(current(), deleteUtterance(current().id), false),
};
for (const [id, action] of Object.entries(ACTIONS)) onPress(id, action, "review-problem");
editKeys("corrected", "confirm", "play");
box.addEventListener("input", showAll);
showsReviewed.addEventListener("change", reload);
onSpeakerChange(reload);
onOpen("review", async () => {
  microphone.close();
  await reload();
  (current() ? box : showsReviewed).focus();
});

function placeText(utterance) {
  if (!utterances) return "";
  if (!utterance) return showsReviewed.checked ? "You have reviewed nothing yet." : "There is nothing to review.";
  const when = new Date(1000 * utterance.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const order = showsReviewed.checked ? "the latest first" : "the most doubtful first";
  return `${at + 1} of ${utterances.length}, ${order} · ${when} · ${counted(Math.ceil(utterance.seconds), "second")}`;
}

watch(() => {
  const utterance = current();
  if (view !== "review") player?.pause();
  write("review-place", placeText(utterance));
  write("review-status", note);
  element("utterance").hidden = !utterance;
  if (!utterance) return;
  write(element("confirm").firstChild, box.value === utterance.heard ? "It is right" : "Save correction");
  for (const id of ["confirm", "play", "forget"]) enable(id, !isLost);
  enable("earlier", at > 0);
  enable("later", at + 1 < utterances.length);
});
