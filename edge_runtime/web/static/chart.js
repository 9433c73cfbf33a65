// The shapes of a chart, sized for an <svg>. Points are [minutes from now, mg/dL]; a band's are [minutes, mean, low, high].

const MGDL_PER_MMOL = 18.0182;
const TICKS = { mgdl: [50, 100, 150, 200, 350], mmol: [3, 6, 9, 12, 20].map((mmol) => mmol * MGDL_PER_MMOL) };
const MARGIN = { top: 8, right: 32, bottom: 22 };
const LONGEST_JOIN_MIN = 20;

export function chartShapes(svg, { readings, band, limits, clock, marks = [] }, unit, lastMinute) {
  const { width, height } = svg.getBoundingClientRect();
  if (!width) return [];
  const right = width - MARGIN.right;
  const floor = height - MARGIN.bottom;
  const highest = Math.max(limits.high, ...[...readings, ...band].flatMap((point) => point.slice(1)));
  const [bottom, top] = [38, highest > 290 ? Math.max(420, highest) : 300];
  const x = (minute) => 4 + ((minute + 180) / (180 + lastMinute)) * (right - 8);
  // Logarithmic, so that the lows, where a few mg/dL matter, get the most room.
  const y = (mgdl) => floor - (Math.log(Math.max(mgdl, bottom) / bottom) / Math.log(top / bottom)) * (floor - MARGIN.top);
  const trace = (points, column) => points.map((point) => `${x(point[0])},${y(point[column])}`).join(" ");
  const label = (mgdl) => (unit === "mmol" ? (mgdl / MGDL_PER_MMOL).toFixed(1) : mgdl.toFixed(0));

  const shapes = [];
  const add = (tag, kind, attributes, text = "") => {
    const shape = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries({ class: kind, ...attributes })) shape.setAttribute(name, value);
    shape.textContent = text;
    shapes.push(shape);
  };
  const level = (kind, mgdl) => {
    add("line", kind, { x1: 0, x2: right, y1: y(mgdl), y2: y(mgdl) });
    add("text", kind, { x: right + 5, y: y(mgdl) + 4 }, label(mgdl));
  };

  add("rect", "low-zone", { x: 0, width: right, y: y(limits.low), height: floor - y(limits.low) });
  const clear = (mgdl) => [limits.low, limits.high].every((limit) => Math.abs(y(limit) - y(mgdl)) > 14);
  for (const mgdl of TICKS[unit]) if (mgdl < top && clear(mgdl)) level("grid", mgdl);
  level("limit low", limits.low);
  level("limit high", limits.high);

  for (let minute = -180 + ((60 - (clock % 60)) % 60); minute <= lastMinute; minute += 60) {
    const hour = Math.round((clock + minute + 1440) / 60) % 24;
    const fits = x(minute) > 16 && Math.abs(x(minute) - x(0)) > 36;
    if (fits) add("text", "hour", { x: x(minute), y: height - 4 }, `${String(hour).padStart(2, "0")}:00`);
  }
  add("line", "present", { x1: x(0), x2: x(0), y1: 0, y2: floor });
  add("text", "hour present", { x: x(0), y: height - 4 }, "now");

  for (const run of unbroken(band, lastMinute ? Infinity : LONGEST_JOIN_MIN)) {
    add("polygon", "band", { points: `${trace(run, 3)} ${trace([...run].reverse(), 2)}` });
    add("polyline", "mean", { points: trace(run, 1) });
  }
  marks.forEach(([minute, text], index) => {
    const row = floor - 4 - (index % 3) * 13;
    add("text", "mark", { x: Math.max(x(minute), 20), y: row }, text);
  });
  const radius = Math.min(readings.length > 60 ? 1.5 : 3, right / 130);
  readings.forEach(([minute, mgdl], index) => {
    const kind = mgdl < limits.low ? "low" : mgdl > limits.high ? "high" : "";
    const newest = lastMinute && index === readings.length - 1;
    add("circle", `dot ${kind} ${newest ? "newest" : ""}`, { cx: x(minute), cy: y(mgdl), r: newest ? 6 : radius });
  });
  return shapes;
}

function unbroken(points, longestJoin) {
  const runs = [];
  points.forEach((point, index) => {
    if (!index || point[0] - points[index - 1][0] > longestJoin) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}
