// Starts the page. Each card is a module that watches the server's state.
import { element, write } from "./dom.js";
import { listenForKeys } from "./keys.js";
import * as microphone from "./microphone.js";
import { isLost, refresh, showAll, state, watch } from "./server.js";
import { refreshStatus } from "./speaker.js";
import { showView } from "./views.js";
import "./dictate.js";
import "./review.js";
import "./versions.js";

const STOPPED = "asrtk has stopped, and the microphone is off. Whatever was shown as saved is safe. "
  + "Run the same command again, and open its new link.";
let wasLost = false;

watch(() => {
  if (state) write("model", state.model);
  if (isLost === wasLost) return;
  wasLost = isLost;
  write("problem", isLost ? STOPPED : "");
  if (isLost) microphone.close();
});

await Promise.all([refresh(), refreshStatus()]);
const isEnrolling = Boolean(state?.prompts);
if (isEnrolling) await Promise.all(["reading", "results", "trial", "downloads"].map((card) => import(`./${card}.js`)));
element("tab-read").hidden = !isEnrolling;
showView(isEnrolling ? "read" : "dictate");
showAll();
listenForKeys();
if (isEnrolling) element("record").focus();
if (!isLost) microphone.openIfAllowed().catch(() => {}); // pressing Record will say what is wrong
