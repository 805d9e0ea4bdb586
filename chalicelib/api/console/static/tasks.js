// Running requests for the page: showing failures, dropping stale answers and repeating.

import { say } from "./dom.js";

const POLL_MS = 5000;
const SLOWEST_POLL_MS = 15000;

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Runs the work, and shows any failure in the element with this id. Gives whether it succeeded. */
export async function attempt(problemId, work) {
  say(problemId, "");
  try {
    await work();
    return true;
  } catch (error) {
    report(problemId, error);
    return false;
  }
}

function report(problemId, error) {
  say(problemId, error.message);
  if (error.status === undefined) console.error(error); // our own fault, not the service's answer
}

/**
 * A function that reads something and shows it, if it has changed and no later read has started.
 * It gives whether it showed a change. After a refusal, polls stop until a call without `polled`.
 */
export function loader(problemId, read, show) {
  let latest = 0;
  let shown;
  let failure = null;
  let running = 0;
  return async ({ polled = false } = {}) => {
    if (polled && (running || [401, 403].includes(failure?.status))) return false;
    const turn = ++latest;
    running += 1;
    try {
      const value = await read();
      if (turn !== latest) return false;
      if (failure) say(problemId, "");
      failure = null;
      const text = JSON.stringify(value);
      if (text === shown) return false;
      shown = text;
      show(value);
      return true;
    } catch (error) {
      if (turn === latest) report(problemId, (failure = error));
      return false;
    } finally {
      running -= 1;
    }
  };
}

/**
 * Repeats a loader while the page is on screen and `wanted` holds. The pause grows from `everyMs` to `slowestMs`
 * for as long as the loader finds no change, and starts again when the user does something.
 */
export function poll(load, wanted = () => true, { everyMs = POLL_MS, slowestMs = SLOWEST_POLL_MS } = {}) {
  let pauseMs = everyMs;
  let timer;
  const wait = (ms) => {
    clearTimeout(timer);
    timer = setTimeout(run, (pauseMs = ms));
  };
  async function run() {
    clearTimeout(timer);
    if (document.hidden) return;
    const isUnchanged = wanted() && (await load({ polled: true })) === false;
    wait(isUnchanged ? Math.min(pauseMs * 1.5, slowestMs) : everyMs);
  }
  document.addEventListener("visibilitychange", run);
  for (const doing of ["pointerdown", "keydown"]) addEventListener(doing, () => pauseMs > everyMs && wait(everyMs), true);
  wait(everyMs);
}

/** Tells the modules of one another's doings: "key", "tab" and "traffic". */
const news = new EventTarget();
export const announce = (topic) => news.dispatchEvent(new Event(topic));
export const on = (topic, listener) => news.addEventListener(topic, () => listener());
