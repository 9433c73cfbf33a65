// Asks the receiver for its state, shows it, and sounds its alarms.

import { paintChart } from "./chart.js";
import { byId, element, paint, paintEach, readOnly } from "./dom.js";
import { showEntries } from "./entries.js";
import { alarmsSentence, showHistory } from "./history.js";
import { ask, change, expireMessage, holdButtons, Refusal, settle, tell } from "./receiver.js";
import { play, soundIsOn, toggleSound } from "./sound.js";

const LOST_MS = 5000;
const LOST_SOUNDS_MS = 60_000; // long enough for the receiver to restart in silence
const LOST_LEVEL = 2;
const LOUDEST = 3;
const SILENCE_MS = 15 * 60_000; // as long as an urgent low can be snoozed
const ARROW_TURNS = { "↑": -90, "↗": -45, "→": 0, "↘": 45, "↓": 90 };

let state = null;
let heardAt = Date.now();
let askingSince = null; // unlike `heardAt`, it does not count the time that the phone slept
let refusal = "";
let lostIsSilenced = false;
let unit = look.recall("unit");
let pending = 0;
let asked = 0;
let answered = 0;
const silencedUntil = new Map(); // by alarm. A read-only page cannot snooze the receiver, but it can quiet itself.

const isSilenced = (banner) => Date.now() < (silencedUntil.get(banner.alarm) ?? 0);

async function refresh() {
  const turn = ++asked;
  askingSince ??= Date.now();
  pending++;
  try {
    const fresh = await (await ask(`state?unit=${unit ?? ""}`)).json();
    if (turn > answered) {
      answered = turn;
      take(fresh);
    }
  } catch (error) {
    refusal = error instanceof Refusal ? error.message : "";
  } finally {
    pending--;
  }
  show();
}

function take(fresh) {
  state = fresh;
  heardAt = Date.now();
  askingSince = null;
  refusal = "";
  lostIsSilenced = false;
  for (const alarm of silencedUntil.keys()) {
    if (!state.banners.some((banner) => banner.alarm === alarm)) silencedUntil.delete(alarm);
  }
}

function show() {
  const silentMs = Date.now() - heardAt;
  const lost = silentMs > LOST_MS;
  document.body.classList.toggle("lost", lost);
  document.title = lost || !state ? "No connection · edgepred" : `${tabTitle()} · edgepred`;
  byId("lost").hidden = !lost;
  byId("silence").hidden = lostIsSilenced || !soundIsOn();
  byId("sound").setAttribute("aria-pressed", soundIsOn());
  paint("sound", soundIsOn() ? "Sound is on" : "Sound is off");
  paint("lost-detail", `${refusal} Nothing here is current, and this page cannot warn of a low.`);
  paint("level", lost ? "Out of date" : (state?.title ?? "Connecting"));
  paint("age", lost ? `nothing heard for ${roughly(silentMs)}` : (state?.age ?? ""));
  expireMessage(askingSince === null);
  sound();
  if (!state) return;
  document.body.classList.remove("waiting");
  document.body.classList.toggle("concerns-a-low", state.concerns_a_low);
  byId("look").setAttribute("aria-pressed", look.follow(state.night));
  document.querySelector("[name=theme-color]").content = getComputedStyle(document.body).backgroundColor;
  showBanners(lost);
  showPresent();
  showForecast();
  showNights();
  showEntries(state);
  showHistory(state);
}

function sound() {
  if (lostIsSilenced) return;
  const sounding = state?.banners.find((banner) => banner.level && !isSilenced(banner));
  if (sounding) play(sounding.alarm, sounding.level);
  else if (askingSince && Date.now() - askingSince > LOST_SOUNDS_MS) play("no_data", LOST_LEVEL);
}

function roughly(ms) {
  return ms < 60_000 ? `${Math.floor(ms / 5000) * 5} s` : `${Math.floor(ms / 60_000)} min`;
}

function tabTitle() {
  if (state.tone === "stale") return state.title;
  return [state.tone !== "in_range" && state.title, state.value, state.arrow].filter(Boolean).join(" ");
}

function showBanners(lost) {
  const banners = state.banners.map((banner) => ({
    ...banner,
    level: banner.level > 0 && !isSilenced(banner), // a rise in level must not replace the buttons
    detail: lost ? "When the receiver last answered" : isSilenced(banner) ? "Silenced on this page" : banner.detail,
    lost,
  }));
  paint("alarms", banners, () => banners.map(bannerElement));
  holdButtons();
}

function bannerElement({ alarm, level, title, detail, treatable, lost }) {
  const button = (label, onclick) => element("button", { className: "changes", onclick }, label);
  const buttons = [];
  if (level && !lost && readOnly) buttons.push(button("Silence here", () => silenceHere(alarm)));
  if (level && !lost && !readOnly) {
    if (treatable) buttons.push(button("Treated", () => change("treated", {})));
    buttons.push(button("Snooze", () => change("snooze", { alarm })));
  }
  const words = element("div", {}, element("h2", {}, title), element("p", {}, detail));
  const actions = element("div", { className: "actions" }, ...buttons);
  return element("section", { className: `banner ${alarm} ${level ? "" : "quieted"}` }, words, actions);
}

function silenceHere(alarm) {
  silencedUntil.set(alarm, Date.now() + SILENCE_MS);
  settle();
  show();
}

function showPresent() {
  byId("now").className = state.tone;
  for (const id of ["value", "caption", "link"]) paint(id, state[id]);
  paint("unit", state.unit_label);
  paint("arrow", state.arrow, (arrows) => [...arrows].map(arrow));
  paintEach("cautions", "li", state.cautions);
  paintEach("notices", "li", state.notices);
}

function arrow(sign) {
  const shape = byId("arrow-shape").content.firstElementChild.cloneNode(true);
  shape.style.rotate = `${ARROW_TURNS[sign]}deg`;
  return shape;
}

function showForecast() {
  paint("outlook", state.outlook.headline);
  paint("outlook-detail", state.outlook.detail);
  paint("curve-note", state.outlook.curve_note);
  paint("figures", state.outlook.figures, (figures) => figures.map(figure));
  paintChart("chart", state.chart, state.unit);
}

function figure([label, value, remark]) {
  return element("div", {}, element("dt", {}, label), element("dd", {}, value), element("dd", {}, remark));
}

function showNights() {
  const { tonight, last_night: lastNight } = state;
  byId("tonight").hidden = !tonight;
  byId("tonight").classList.toggle("unheard", !state.audible);
  if (tonight) {
    const here = soundIsOn() ? "This page sounds while it is open and the screen is on." : "This page’s sound is off.";
    paintEach("tonight-words", "p", [tonight.chance, `${tonight.hearing} ${here}`]);
  }
  byId("last-night").hidden = !lastNight;
  if (lastNight) {
    paintEach("last-night-words", "p", [lastNight.sentences.join(" ")]);
    paint("last-night-alarms", alarmsSentence(lastNight.alarms));
    paintChart("last-night-chart", lastNight.chart, state.unit);
  }
}

async function keepAwake() {
  // Browsers offer this only on localhost and over HTTPS, and take it back whenever the page is hidden.
  if (!soundIsOn() || document.hidden) return;
  await navigator.wakeLock?.request().catch((error) => console.debug("The screen may lock", error));
}

async function testAlarm() {
  if (!soundIsOn()) await toggleSound(show).then(keepAwake);
  if (readOnly) {
    play("test", LOUDEST, { interrupt: true });
    tell("That was this page’s own sound.");
  } else {
    await change("test", {});
  }
}

byId("sound").onclick = () => toggleSound(show).then(keepAwake);
byId("test").onclick = testAlarm;
byId("silence").onclick = () => {
  lostIsSilenced = true;
  show();
};
byId("look").onclick = () => {
  look.toggle();
  show();
};
byId("unit").onclick = () => {
  unit = state?.unit === "mmol" ? "mgdl" : "mmol";
  look.remember("unit", unit);
  refresh();
};
addEventListener("changed", async () => {
  settle();
  await refresh();
  if (askingSince === null) settle(); // the buttons have only now moved
});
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
