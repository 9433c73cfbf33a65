// The page's own alarm sound. A browser allows it only after a tap, so it is off each time the page opens.

const FALLING = [988, 784, 622];
const RISING = [622, 784];
const LEVEL = [740, 740];
const TUNES = { urgent_low: [...FALLING, ...FALLING], low: FALLING, low_soon: FALLING, high: RISING, high_soon: RISING };
const NOTE_S = 0.22;

let audio = null;
let busyUntil = 0;

export const soundIsOn = () => audio?.state === "running";

export async function toggleSound(onChange) {
  if (soundIsOn()) return audio.suspend();
  audio ??= Object.assign(new AudioContext(), { onstatechange: onChange });
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // or an iPhone's silent switch mutes it
  await audio.resume();
  play("test", 0.3);
  onChange();
}

export function play(kind, volume) {
  if (!soundIsOn() || audio.currentTime < busyUntil) return;
  const tune = TUNES[kind] ?? LEVEL;
  busyUntil = audio.currentTime + tune.length * NOTE_S + 0.4;
  tune.forEach((frequency, index) => {
    const start = audio.currentTime + index * NOTE_S;
    const note = new OscillatorNode(audio, { frequency, type: volume > 0.7 ? "square" : "triangle" });
    const envelope = new GainNode(audio, { gain: 0 });
    envelope.gain.setValueAtTime(0, start).linearRampToValueAtTime(volume, start + 0.02);
    envelope.gain.setValueAtTime(volume, start + NOTE_S / 2).linearRampToValueAtTime(0, start + NOTE_S);
    note.connect(envelope).connect(audio.destination);
    note.start(start);
    note.stop(start + NOTE_S);
  });
  navigator.vibrate?.(tune.flatMap(() => [150, 70]));
}
