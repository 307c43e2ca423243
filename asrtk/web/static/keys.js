// A letter presses the button that names it in aria-keyshortcuts.

// On a layout without Latin letters, the key in the same place as on an English one serves.
function letterOf(event) {
  return /^[a-z]$/i.test(event.key) ? event.key.toUpperCase() : event.code.match(/^Key([A-Z])$/)?.[1];
}

export function listenForKeys() {
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
    const letter = letterOf(event);
    const button = letter && document.querySelector(`[aria-keyshortcuts="${letter}"]`);
    if (button && !button.closest("[hidden]")) button.click();
  });
}
