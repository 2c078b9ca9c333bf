"use strict";
const byId = (id) => document.getElementById(id);
const { title, verdict, plan, trace, geometry } = JSON.parse(byId("data").textContent);
const svg = byId("figure").querySelector("svg");
const slider = byId("slider");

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
const cursor = shape("line", { id: "cursor", y1: geometry.y[0], y2: geometry.y[1], stroke: "#282c34", "stroke-dasharray": "4 3" });
const spell = (value) => (typeof value === "number" ? String(Number(value.toPrecision(7))) : String(value ?? "undefined"));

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
  const x = geometry.x[0] + ((geometry.x[1] - geometry.x[0]) * time) / geometry.end;
  place(cursor, { x1: x, x2: x });
  if (geometry.plane) showPlane(sample);
  slider.value = sample;
  byId("time").textContent = spell(time);
  const last = trace.happenings.findLast((happening) => happening.sample <= sample);
  byId("last").textContent = last ? `Last ${last.kind}: ${last.name} at ${spell(last.time)}` : "Nothing has happened yet.";
  const row = ({ name, values }) => element("tr", element("td", name), element("td", spell(values[sample])));
  byId("state").replaceChildren(...[...trace.fluents, ...trace.facts].map(row));
  const isLast = time === trace.times.at(-1);
  const active = trace.processes.filter(({ start, end }) => start <= time && (time < end || (isLast && time - end < 1e-9)));
  byId("active").replaceChildren(...active.map(({ name }) => element("li", name)));
}

svg.addEventListener("pointermove", (event) => {
  const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  if (x > geometry.x[1] + 18) return;
  const time = (geometry.end * (x - geometry.x[0])) / (geometry.x[1] - geometry.x[0]);
  show(Math.max(0, trace.times.findLastIndex((sampled) => sampled <= time)));
});
slider.addEventListener("input", () => show(Number(slider.value)));

document.title = title;
byId("verdict").textContent = verdict;
byId("plan").textContent = plan;
slider.max = trace.times.length - 1;
show(trace.validation.failure ? trace.times.length - 1 : 0);
