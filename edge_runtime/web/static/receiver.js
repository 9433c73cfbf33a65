// Talks to the receiver, and tells the wearer what came of each change.

import { byId } from "./dom.js";

const ANSWER_MS = 10_000;
const SETTLE_MS = 900; // longer than a double tap
const MESSAGE_MS = 6000;
const MESSAGE_MS_PER_LETTER = 40;
const NO_ANSWER_MS = 3000;
const NO_ANSWER = "The receiver did not answer.";

const token = new URLSearchParams(location.search).get("token");
let settledAt = 0;
let messageAt = 0;

// The receiver answered, and said no. Any other error leaves it unknown whether a change was made.
export class Refusal extends Error {}

export async function ask(path, body) {
  const headers = { "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(`page/${path}`, {
    method: body ? "POST" : "GET",
    headers,
    body: body && JSON.stringify(body),
    referrerPolicy: "same-origin",
    signal: AbortSignal.timeout?.(ANSWER_MS),
  });
  if (!response.ok) throw new Refusal((await response.text()).replaceAll("`", ""));
  return response;
}

// Resolves to the error, or to null if the change was made.
export async function change(name, fields, { tellsFailure = true } = {}) {
  settle();
  try {
    tell(await (await ask(name, fields)).text());
    return null;
  } catch (error) {
    if (tellsFailure) tell(error instanceof Refusal ? error.message : NO_ANSWER);
    return error;
  } finally {
    dispatchEvent(new Event("changed"));
  }
}

// A change moves buttons, so a second tap could land on another. They all wait for a moment.
export function settle() {
  settledAt = performance.now() + SETTLE_MS;
  holdButtons();
  setTimeout(holdButtons, SETTLE_MS + 1);
}

export function holdButtons() {
  for (const button of document.querySelectorAll("button.changes")) button.disabled = performance.now() < settledAt;
}

export function tell(text) {
  byId("message").textContent = text;
  messageAt = Date.now();
}

export function expireMessage(isConnected) {
  const text = byId("message").textContent;
  const shownMs = Date.now() - messageAt;
  const isOver =
    text === NO_ANSWER
      ? isConnected && shownMs > NO_ANSWER_MS
      : shownMs > MESSAGE_MS + text.length * MESSAGE_MS_PER_LETTER;
  if (text && isOver) tell("");
}
