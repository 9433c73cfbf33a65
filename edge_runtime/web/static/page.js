// Asks the receiver for its state and shows it. Text only ever goes in as text.

import { chartShapes } from "./chart.js";
import { play, soundIsOn, toggleSound } from "./sound.js";

const LOST_MS = 5000;
const LOST_SOUNDS_MS = 60_000; // long enough for the receiver to restart in silence
const VOLUMES = { 1: 0.35, 2: 0.65, 3: 1 };
const ARROW_TURNS = { "↑": -90, "↗": -45, "→": 0, "↘": 45, "↓": 90 };
const DIARY = {
  carbs_g: ["Log carbs", "What you have already eaten.", "Grams"],
  bolus_u: ["Log insulin", "Rapid insulin that you have already taken, not long-acting.", "Units"],
};

const $ = (id) => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token");
const painted = new Map();
let state = null;
let heardAt = Date.now();
let askingSince = null; // unlike `heardAt`, it does not count the time that the phone slept
let trouble = "";
let hushed = false;
let night = null; // the wearer's choice, until the receiver's day or night next begins
let unit = remembered("unit");
let pending = 0;
let asked = 0;
let answered = 0;

function remembered(key, value) {
  try {
    return value ? localStorage.setItem(key, value) : localStorage.getItem(key);
  } catch {
    return null; // storage is blocked
  }
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Rebuilds only on a change, or a tap could land on a button that has just been replaced.
function paint(id, content, build = (text) => [text]) {
  const key = JSON.stringify(content);
  if (painted.get(id) === key) return;
  painted.set(id, key);
  $(id).replaceChildren(...build(content));
}

async function ask(path, body) {
  const response = await fetch(`page/${path}`, {
    method: body ? "POST" : "GET",
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    referrerPolicy: "same-origin",
    signal: AbortSignal.timeout?.(2 * LOST_MS),
  });
  if (!response.ok) throw Object.assign(new Error(), { refusal: await response.text() });
  return response;
}

async function refresh() {
  const turn = ++asked;
  askingSince ??= Date.now();
  pending++;
  try {
    const fresh = await (await ask(`state?unit=${unit ?? ""}`)).json();
    if (turn < answered) return;
    if (fresh.night !== state?.night) night = null;
    [state, answered, heardAt, askingSince, trouble, hushed] = [fresh, turn, Date.now(), null, "", false];
  } catch (error) {
    trouble = error.refusal ?? "";
  } finally {
    pending--;
  }
  show();
}

async function change(name, fields, button, refusal = $("refusal")) {
  button.disabled = true;
  try {
    await ask(name, fields);
    refusal.hidden = true;
  } catch (error) {
    refusal.textContent = error.refusal ?? "The receiver did not answer. Check whether this was noted before you try again.";
    refusal.hidden = false;
    refusal.scrollIntoView({ block: "center" });
  }
  await refresh();
  button.disabled = false;
  return refusal.hidden;
}

function show() {
  const silentMs = Date.now() - heardAt;
  const lost = silentMs > LOST_MS;
  const silence = silentMs < 60_000 ? `${Math.floor(silentMs / 5000) * 5} s` : `${Math.floor(silentMs / 60_000)} min`;
  document.body.classList.toggle("lost", lost);
  document.querySelector("main").inert = lost;
  $("lost").hidden = !lost;
  $("hush").hidden = hushed || !soundIsOn();
  paint("lost-detail", `${trouble} Nothing here is current, and this page cannot warn of a low.`);
  paint("sound", soundIsOn() ? "Sound is on" : "Sound is off");
  $("sound").setAttribute("aria-pressed", soundIsOn());
  paint("level", lost ? "Out of date" : (state?.title ?? "Connecting"));
  paint("age", lost ? `nothing heard for ${silence}` : (state?.age ?? ""));
  document.title = lost || !state ? "No connection · edgepred" : `${headline()} · edgepred`;
  if (state) showState();

  const sounding = state?.alarms.find((alarm) => alarm.level);
  if (hushed) return;
  if (sounding) play(sounding.alarm, VOLUMES[sounding.level]);
  else if (askingSince && Date.now() - askingSince > LOST_SOUNDS_MS) play("no_data", VOLUMES[2]);
}

function headline() {
  if (state.level === "stale") return state.title;
  return [state.alarms[0]?.words[0], state.value, state.arrow].filter(Boolean).join(" ");
}

function showState() {
  document.body.classList.remove("waiting");
  $("look").setAttribute("aria-pressed", document.documentElement.classList.toggle("night", night ?? state.night));
  document.querySelector("[name=theme-color]").content = getComputedStyle(document.body).backgroundColor;
  $("now").className = state.level;
  $("outlook").className = state.warning ? "warning" : "";
  $("band-note").hidden = !state.ahead.some(([, , band]) => band);
  for (const id of ["value", "caption", "outlook", "link"]) paint(id, state[id]);
  paint("unit", state.unit_label);
  paint("outlook-detail", state.outlook_detail);
  paint("arrow", state.arrow, (arrows) => [...arrows].map(arrow));
  paint("notices", state.notices, (notices) => notices.map((text) => element("li", {}, text.replaceAll("`", ""))));
  paint("record-words", state.record, (sentences) => sentences.map((text) => element("p", {}, text)));
  paint("ahead", state.ahead, (columns) => columns.map(column));
  paint("entries", state.entries, (entries) => entries.map(entry));
  paint("alarms", state.alarms.map(({ alarm, level, words }) => [alarm, level > 0, ...words]), (all) => all.map(banner));
  for (const [id, chart, lastMinute] of [["chart", state.chart, 120], ["record-chart", state.record_chart, 0]]) {
    paint(id, [chart, state.unit, innerWidth, innerHeight], () => chartShapes($(id), chart, state.unit, lastMinute));
  }
}

function arrow(sign) {
  const shape = $("arrow-shape").content.firstElementChild.cloneNode(true);
  shape.style.rotate = `${ARROW_TURNS[sign]}deg`;
  return shape;
}

function column([when, mean, band]) {
  return element("div", {}, element("dt", {}, when), element("dd", {}, mean), element("dd", {}, band));
}

function banner([alarm, sounding, title, detail]) {
  const snooze = element("button", { hidden: !sounding, onclick: () => change("snooze", { alarm }, snooze) }, "Snooze");
  const words = element("div", {}, element("h2", {}, title), element("p", {}, detail));
  return element("section", { className: `banner ${alarm} ${sounding ? "" : "snoozed"}` }, words, snooze);
}

function entry({ clock, text, id }) {
  const undo = element("button", { hidden: !id, onclick: () => change("undo", { id }, undo) }, "Undo");
  return element("li", {}, element("span", { className: "quiet" }, clock), text, undo);
}

function openDiary(field) {
  const form = $("entry").firstElementChild;
  ["entry-title", "entry-hint", "entry-unit"].forEach((id, index) => paint(id, DIARY[field][index]));
  form.reset();
  $("entry-refusal").hidden = true;
  form.onsubmit = async (event) => {
    event.preventDefault();
    const fields = { [field]: Number(form.amount.value.replace(",", ".")), minutes_ago: Number(form.minutes_ago.value) };
    if (await change("log", fields, $("entry-save"), $("entry-refusal"))) $("entry").close();
  };
  $("entry").showModal();
}

async function keepAwake() {
  // Browsers offer this only on localhost and over HTTPS, and take it back whenever the page is hidden.
  if (soundIsOn() && !document.hidden) await navigator.wakeLock?.request().catch(() => {});
}

for (const button of document.querySelectorAll("[data-log]")) button.onclick = () => openDiary(button.dataset.log);
$("entry-cancel").onclick = () => $("entry").close();
$("sound").onclick = () => toggleSound(show).then(keepAwake);
$("hush").onclick = () => {
  hushed = true;
  show();
};
$("look").onclick = () => {
  night = !(night ?? state?.night);
  show();
};
$("unit").onclick = () => {
  unit = state?.unit === "mmol" ? "mgdl" : "mmol";
  remembered("unit", unit);
  refresh();
};
addEventListener("resize", show);
document.addEventListener("visibilitychange", () => {
  show(); // a phone that wakes must not show its old number as new, even until the receiver answers
  refresh();
  keepAwake();
});

new Worker("page/beat.js").onmessage = () => {
  show();
  if (!pending) refresh();
};
refresh();
