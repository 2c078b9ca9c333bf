"use strict";
const byId = (id) => document.getElementById(id);
const { title, verdict, plan, trace, geometry } = JSON.parse(byId("data").textContent);
const svg = byId("figure").querySelector("svg");
const slider = byId("slider");
const [left, right] = geometry.x;
// The times at the two ends of the axis.
const view = { from: 0, to: geometry.end };
const pixelOf = (time) => left + ((right - left) * (time - view.from)) / (view.to - view.from);
const timeOf = (x) => view.from + ((view.to - view.from) * (x - left)) / (right - left);
const pointOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function place(shape, attributes) {
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return shape;
}

const shape = (tag, attributes) => place(svg.appendChild(document.createElementNS(svg.namespaceURI, tag)), attributes);
const cursor = shape("line", { id: "cursor", y1: geometry.y[0], y2: geometry.y[1], stroke: "#282c34", "stroke-dasharray": "4 3", "pointer-events": "none" });
const spell = (value) => (typeof value === "number" ? String(Number(value.toPrecision(7))) : String(value ?? "undefined"));

// A series has only the samples at which it bends.
function valueAt({ samples, values }, sample) {
  const at = samples.findLastIndex((one) => one <= sample);
  const [from, to] = [trace.times[samples[at]], trace.times[samples[at + 1]]];
  if (samples[at] === sample || typeof values[at] !== "number" || !(to > from)) return values[at];
  return values[at] + ((values[at + 1] - values[at]) * (trace.times[sample] - from)) / (to - from);
}

function showPlane(sample) {
  const { paths, frames, stride } = geometry.plane;
  svg.querySelectorAll(".vehicle").forEach((dot, vehicle) => {
    const point = paths[vehicle][sample];
    place(dot, point ? { cx: point[0], cy: point[1], display: "inline" } : { display: "none" });
  });
  if (frames.length === 0) return;
  const frame = Math.floor(sample / stride);
  place(byId("obstacles"), { d: frames[frame] });
  byId("moment").textContent = `at time ${spell(trace.times[frame * stride])}`;
}

function show(sample) {
  const time = trace.times[sample] ?? 0;
  const x = pixelOf(time);
  place(cursor, { x1: x, x2: x, display: x < left - 1 || x > right + 1 ? "none" : "inline" });
  if (geometry.plane) showPlane(sample);
  slider.value = sample;
  byId("time").textContent = spell(time);
  const last = trace.happenings.findLast((happening) => happening.sample <= sample);
  byId("last").textContent = last ? `Last ${last.kind}: ${last.name} at ${spell(last.time)}` : "Nothing has happened yet.";
  const row = (series) => element("tr", element("td", series.name), element("td", spell(valueAt(series, sample))));
  byId("state").replaceChildren(...trace.state.map(row));
  const isLast = time === trace.times.at(-1);
  const active = trace.processes.filter(({ start, end }) => start <= time && (time < end || (isLast && time - end < 1e-9)));
  byId("active").replaceChildren(...active.map(({ name }) => element("li", name)));
}

// Names the bar or the curve under the pointer.
function showTip({ target, clientX, clientY }) {
  const [tip, { name, from, to }] = [byId("tip"), target.dataset];
  tip.hidden = !name;
  tip.textContent = from ? `${name} from ${spell(Number(from))} to ${spell(Number(to))}` : name;
  Object.assign(tip.style, { left: `${clientX + 12}px`, top: `${clientY + 16}px` });
}

svg.addEventListener("pointermove", (event) => {
  showTip(event);
  const { x } = pointOf(event);
  if (x > right + 18) return;
  show(Math.max(0, trace.times.findLastIndex((sampled) => sampled <= timeOf(x))));
});
svg.addEventListener("pointerleave", () => (byId("tip").hidden = true));
slider.addEventListener("input", () => show(Number(slider.value)));

document.title = title;
byId("verdict").textContent = verdict;
byId("plan").textContent = plan;
slider.max = trace.times.length - 1;
show(trace.fails ? trace.times.length - 1 : 0);
