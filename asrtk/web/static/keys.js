// A letter presses the button that names it in aria-keyshortcuts.

// On a layout without Latin letters, the key in the same place as on an English one serves.
function letterOf(event) {
  return /^[a-z]$/i.test(event.key) ? event.key.toUpperCase() : event.code.match(/^Key([A-Z])$/)?.[1];
}

export function listenForKeys() {
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
    if (event.target.matches?.("textarea, select")) return;
    const letter = letterOf(event);
    const buttons = [...document.querySelectorAll(`[aria-keyshortcuts="${letter}"]`)];
    const button = buttons.find((named) => !named.closest("[hidden]"));
    if (!button) return;
    event.preventDefault(); // or a button that moves the focus to a text box would type its letter there
    button.click();
  });
}
