// The form that logs carbs and insulin, and the list of entries. The form is no dialog, so it never covers Snooze.

import { byId, element, paint, readOnly } from "./dom.js";
import { change, holdButtons, Refusal, settle, tell } from "./receiver.js";

const SHOWN_ENTRIES = 4;
const PUT_BACK_MARGIN_MIN = 30; // how long an undone entry can at least be put back
const FORMS = {
  carbs_g: {
    title: "Log carbs",
    hint: "What you have already eaten.",
    unit: "Grams",
    pattern: /^(\d+|\d*[.,]\d{1,2})\s*(g|grams?)?$/i,
    advice: "Type the grams as a number, such as 15.",
  },
  bolus_u: {
    title: "Log insulin",
    hint: "Rapid insulin that you have already taken, not long-acting.",
    unit: "Units",
    pattern: /^(\d+|\d*[.,]\d{1,2})\s*(u|iu|units?)?$/i,
    advice: "Type the units as a number, such as 2.5.",
  },
};

const form = byId("entry");
const undone = new Map(); // by id: entries that were taken back on this page, each with the key that puts it back
let state = null;
let draft = null; // the open form's field and key. The receiver logs a key once, however often it is sent.
let confirming = null; // the id of an entry that is too old to put back, after one tap on Undo
let showsOlder = false;
let listedIds = []; // in the order of the last painting

const newKey = () => crypto.getRandomValues(new Uint32Array(3)).join("-");
const minutesAgo = (entry) => Math.max(0, (state.instant - entry.instant) / 60);
const wasLogged = (key) => state.entries.some((entry) => entry.id?.endsWith(`:${key}`));
const lastPlace = (entry) => listedIds.indexOf(entry.id);
// Entries of the same second keep their places, or another's Undo would move under the finger.
const newestFirst = (one, other) => other.instant - one.instant || lastPlace(one) - lastPlace(other);

export function showEntries(newState = state) {
  if (draft?.unanswered && newState !== state) {
    state = newState;
    resolveUnanswered();
  }
  state = newState;
  const ids = new Set(state.entries.map((entry) => entry.id));
  for (const [id, entry] of undone) {
    if (wasLogged(entry.key) || minutesAgo(entry) > state.max_minutes_ago) undone.delete(id);
  }
  const gone = [...undone.values()].filter((entry) => !ids.has(entry.id));
  const all = [...state.entries, ...gone].sort(newestFirst);
  listedIds = all.map((entry) => entry.id).filter(Boolean);
  const shown = showsOlder ? all : all.slice(0, SHOWN_ENTRIES);
  byId("older").hidden = shown.length === all.length;
  paint("entries", [shown, confirming], () => shown.map(row));
  holdButtons();
}

function resolveUnanswered() {
  draft.unanswered = false;
  if (wasLogged(draft.key)) {
    closeForm();
    tell("The entry was saved.");
  } else {
    paint("entry-refusal", "This is not saved yet. Tap Save again: it will count once.");
  }
}

function row(entry) {
  const text = element(entry.key ? "s" : "span", {}, entry.text);
  const cells = [element("span", { className: "quiet" }, entry.clock), text];
  if (entry.id && !readOnly) {
    const label = entry.key ? "Put back" : entry.id === confirming ? "Delete for good" : "Undo";
    const onclick = () => (entry.key ? putBack(entry) : undo(entry));
    cells.push(element("button", { className: "plain changes", onclick }, label));
  }
  return element("li", {}, ...cells);
}

function undo(entry) {
  const canPutBack = minutesAgo(entry) < state.max_minutes_ago - PUT_BACK_MARGIN_MIN;
  if (!canPutBack && confirming !== entry.id) {
    confirming = entry.id;
    settle();
    showEntries();
    return;
  }
  if (canPutBack) undone.set(entry.id, { ...entry, key: newKey() });
  change("undo", { id: entry.id });
}

function putBack(entry) {
  change("log", { ...entry.amounts, minutes_ago: minutesAgo(entry), key: entry.key });
}

function openForm(field) {
  draft = { field, key: newKey(), unanswered: false };
  paint("entry-title", FORMS[field].title);
  paint("entry-hint", FORMS[field].hint);
  paint("entry-unit", FORMS[field].unit);
  paint("entry-refusal", "");
  form.reset();
  form.hidden = false;
  form.amount.focus({ preventScroll: true });
  form.scrollIntoView({ block: "end" });
}

function closeForm() {
  draft = null;
  form.hidden = true;
  settle();
}

async function save(event) {
  event.preventDefault();
  const saving = draft;
  const typed = FORMS[saving.field].pattern.exec(form.amount.value.trim());
  if (!typed) {
    paint("entry-refusal", FORMS[saving.field].advice);
    return;
  }
  const amount = Number(typed[1].replace(",", "."));
  const fields = { [saving.field]: amount, minutes_ago: Number(form.minutes_ago.value), key: saving.key };
  byId("entry-save").disabled = true;
  const error = await change("log", fields, { tellsFailure: false });
  byId("entry-save").disabled = false;
  if (draft !== saving) return;
  if (!error) {
    closeForm();
    return;
  }
  saving.unanswered = !(error instanceof Refusal);
  const unanswered = "The receiver did not answer. Tap Save again: it will count once.";
  paint("entry-refusal", saving.unanswered ? unanswered : error.message);
}

for (const button of document.querySelectorAll("[data-log]")) button.onclick = () => openForm(button.dataset.log);
form.onsubmit = save;
byId("entry-cancel").onclick = closeForm;
byId("older").onclick = () => {
  showsOlder = true;
  settle();
  showEntries();
};
