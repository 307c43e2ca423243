// The card that adapts, and shows the verdict with its evidence.
import { counted, element, enable, make, onPress, write } from "./dom.js";
import { isFree } from "./recorder.js";
import { change, isAdapting, state, watch } from "./server.js";

const ENOUGH = 10;
const MARKS = { wrong: "del", right: "ins" };
const HOW_TO = {
  text: " To do so, start asrtk enrol again with --text and a file or folder.",
  "larger model": " Move adaptation.h5 out of the folder, and start asrtk enrol with that model.",
  transcripts: " Listen to those takes, and redo any that differ from their sentence.",
};
let shown; // the result on the page, as JSON

const mayBeKept = (prompt) => prompt.state === "doubted" && prompt.fault.may_be_kept && !prompt.is_used;

function heardWords(words, hasSpaces) {
  if (!words.length) return ["(nothing)"];
  return words.flatMap(([word, mark]) => [mark ? make(MARKS[mark], {}, word) : word, hasSpaces ? " " : ""]);
}

function heldOutItem(sentence, hasSpaces) {
  const row = (title, parts) => [make("dt", {}, title), make("dd", { dir: sentence.direction }, ...parts)];
  const after = row(sentence.is_changed ? "After" : "Heard", heardWords(sentence.after, hasSpaces));
  const before = sentence.is_changed ? row("Before", heardWords(sentence.before, hasSpaces)) : [];
  return make("li", {}, make("dl", {}, ...row("Said", [sentence.said]), ...before, ...after));
}

function leftOutItem({ said, direction, why }) {
  return make("li", {}, "Left out “", make("bdi", { dir: direction }, said), `”: ${why}.`);
}

function showResult(result) {
  const { outcome, error, headline = "", next_step: step, advice, remark, held_out: heldOut = [] } = result ?? {};
  if (result) element("verdict").dataset.outcome = error ? "error" : outcome;
  else delete element("verdict").dataset.outcome;
  write("headline", error ? `That did not work: ${error}.` : headline);
  write("next-step", step ? `Next: ${step}${HOW_TO[advice] ?? ""}` : "");
  write("remark", remark ? `${remark[0].toUpperCase()}${remark.slice(1)}.` : "");
  element("left-out").replaceChildren(...(result?.left_out ?? []).map(leftOutItem));
  const changedFirst = heldOut.toSorted((one, other) => other.is_changed - one.is_changed);
  element("held-out").replaceChildren(...changedFirst.map((sentence) => heldOutItem(sentence, result.has_spaces)));
  element("check").hidden = !heldOut.length;
}

function countText() {
  const others = state.other_recordings, total = state.takes + others;
  const unused = state.prompts.filter((prompt) => prompt.state === "doubted" && !prompt.is_used).length;
  return [
    `${total} recorded${others ? `, with ${counted(others, "other recording")} in the folder` : ""}.`,
    unused ? `${counted(unused, "doubted take")} will not be used.` : "",
    total < ENOUGH ? "Ten are a good start." : "",
  ].join(" ").trim();
}

function show() {
  if (!state) return;
  write("count", isAdapting() ? "Adapting. This takes up to a few minutes." : countText());
  const isChecking = state.prompts.some((prompt) => prompt.state === "checking");
  enable("adapt", isFree() && (state.takes + state.other_recordings > 0 || isChecking));
  enable("accept-all", isFree());
  element("accept-all").hidden = state.prompts.filter(mayBeKept).length < 2;
  element("progress").hidden = !isAdapting();
  if (state.progress) element("progress").value = state.progress;
  else element("progress").removeAttribute("value");
  const result = isAdapting() ? null : state.result;
  if (JSON.stringify(result) !== shown) showResult(result);
  shown = JSON.stringify(result);
}

// For a voice that the model hardly understands, which needs adapting most.
async function acceptAll() {
  for (const [number, prompt] of state.prompts.entries()) {
    if (mayBeKept(prompt)) await change(`takes/${number}/accept`, "POST");
  }
  element("adapt").focus();
}

onPress("adapt", () => change("adapt", "POST"), "adapt-problem");
onPress("accept-all", acceptAll, "adapt-problem");
watch(show);
