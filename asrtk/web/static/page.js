// Starts the page. Each card is a module that watches the server's state.
import { element, write } from "./dom.js";
import { listenForKeys } from "./keys.js";
import * as microphone from "./microphone.js";
import { isLost, refresh, state, watch } from "./server.js";
import "./reading.js";
import "./results.js";
import "./trial.js";
import "./downloads.js";

const STOPPED = "asrtk has stopped, and the microphone is off. The takes listed as recorded are saved. "
  + "Run the same command again, and open its new link.";
let wasLost = false;

watch(() => {
  if (state) write("model", state.model);
  if (isLost === wasLost) return;
  wasLost = isLost;
  write("problem", isLost ? STOPPED : "");
  if (isLost) microphone.close();
});

await refresh();
listenForKeys();
element("record").focus();
if (!isLost) microphone.openIfAllowed().catch(() => {}); // pressing Record will say what is wrong
