// The card of downloads, each with what to do with it.
import { element, enable, make, onPress, write } from "./dom.js";
import { ask, isAdapting, isLost, state, watch } from "./server.js";

// By toolkit: the program's name, where the file goes, and an example.
const USES = {
  "whisper.cpp": ["whisper.cpp", "Put it with the program's other models, or name it:", "whisper-cli -m my-whisper.bin -f new.wav"],
  "faster-whisper": ["faster-whisper", "Unzip it, and give the folder as the model:", 'WhisperModel("my-faster-whisper")'],
  transformers: ["Transformers", "Unzip it, and give the folder as the model:", 'pipeline("automatic-speech-recognition", "my-transformers")'],
  peft: ["PEFT", "Only the changes. Unzip it, and load it onto the model:", 'PeftModel.from_pretrained(model, "my-peft")'],
  sphinx: ["PocketSphinx", "Unzip it, and give the folder as the acoustic model:", 'Decoder(hmm="my-sphinx")'],
  kaldi: ["Kaldi", "Unzip it, and use the folder as a model directory:", "my-kaldi/final.mdl"],
  htk: ["HTK", "Unzip it, and name its files:", "HVite -H my-htk/macros -H my-htk/hmmdefs"],
  asrtk: ["asrtk", "It is also in the folder of your takes. It alone holds your words and text:", "asrtk decode MODEL new.wav - --adaptation adaptation.h5"],
};
let listed = "";

function sizeOf(bytes) {
  return bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

// The file is made first, because a download that fails says nothing on the page.
async function download(toolkit) {
  const status = `download-${toolkit}-status`;
  write(status, "Preparing the file. This may take a minute.");
  const { name, bytes } = await ask(`exports/${toolkit}`, "POST").finally(() => write(status, ""));
  make("a", { href: `exports/${toolkit}`, download: "" }).click();
  write(status, `Sent ${name} (${sizeOf(bytes)}) to your browser's downloads.`);
}

function add(toolkit) {
  const [program, where, example] = USES[toolkit], id = `download-${toolkit}`;
  element("exports").append(make(
    "li",
    {},
    make("button", { id }, `Download for ${program}`),
    make("p", { className: "quiet" }, `${where} `, make("code", {}, example.replace("MODEL", () => state.model))),
    make("p", { id: `${id}-status`, role: "status" }),
    make("p", { id: `${id}-problem`, role: "alert", className: "warning" }),
  ));
  onPress(id, () => download(toolkit), `${id}-problem`);
}

watch(() => {
  if (!state) return;
  const toolkits = isAdapting() ? [] : state.exports;
  element("downloads").hidden = !toolkits.length;
  if (toolkits.join() !== listed) {
    element("exports").replaceChildren();
    toolkits.forEach(add);
    listed = toolkits.join();
  }
  for (const toolkit of toolkits) enable(`download-${toolkit}`, !isLost);
});
