/* global addEventListener, document, location, performance, sessionStorage, window */

// This runs before the first paint, and long before the islands have loaded.
{
  // Leptos's loader waits for the browser to be idle, which can be slow on a busy machine.
  delete window.requestIdleCallback;

  const flags = document.documentElement.dataset;
  flags.scripted = "";
  addEventListener("input", () => (flags.edited = ""));

  // The forms stay hidden until islands/live/history.rs has restored what the user had typed in them.
  const isBack =
    performance.getEntriesByType("navigation")[0]?.type === "back_forward";
  if (isBack && sessionStorage.getItem(location.href)) flags.restoring = "";
}
