
// Zooming in time. The charts are stretched, and the ticks and the bars' labels are drawn again.
const selection = shape("rect", { y: geometry.y[0], height: geometry.y[1] - geometry.y[0], fill: "#005caf", opacity: 0.15, width: 0 });
let dragged = null;

function label(text, attributes) {
  const made = place(document.createElementNS(svg.namespaceURI, "text"), { fill: "#282c34", "text-anchor": "middle", ...attributes });
  made.textContent = text;
  return made;
}

function drawTicks() {
  const least = (view.to - view.from) / Math.floor((right - left) / 70);
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((one) => one >= least);
  const ticks = [];
  for (let count = Math.ceil(view.from / step); count * step <= view.to; count++) {
    const x = pixelOf(count * step);
    const line = { x1: x, x2: x, y1: geometry.y[0], y2: geometry.y[1], stroke: "#e8eaee" };
    ticks.push(place(document.createElementNS(svg.namespaceURI, "line"), line));
    ticks.push(label(String(Number((count * step).toPrecision(12))), { x, y: geometry.y[1] + 17, "font-size": 12 }));
  }
  byId("ticks").replaceChildren(...ticks);
}

function drawLabels() {
  const labels = [...svg.querySelectorAll(".bar")].flatMap(({ dataset, y, height }) => {
    const [from, to] = [Math.max(left, pixelOf(dataset.from)), Math.min(right, pixelOf(dataset.to))];
    const middle = y.baseVal.value + height.baseVal.value / 2 + 0.35 * geometry.font;
    const fits = dataset.label && 0.6 * geometry.font * dataset.label.length + 2 <= to - from;
    return fits ? [label(dataset.label, { x: (from + to) / 2, y: middle, "font-size": geometry.font })] : [];
  });
  byId("labels").replaceChildren(...labels);
}

// Shapes are placed to a hundredth of a pixel, so a view is no shorter than this share of the plan.
const SHORTEST = 0.002;

function zoom(from, to) {
  const length = Math.min(geometry.end, Math.max(to - from, SHORTEST * geometry.end));
  view.from = Math.max(0, Math.min((from + to - length) / 2, geometry.end - length));
  view.to = view.from + length;
  const scale = (right - left) / geometry.end;
  for (const chart of svg.querySelectorAll(".timed")) {
    place(chart, { viewBox: [left + scale * view.from, chart.y.baseVal.value, scale * length, chart.height.baseVal.value].join(" ") });
  }
  drawTicks();
  drawLabels();
  show(Number(slider.value));
}

function zoomAbout(time, factor) {
  zoom(time - factor * (time - view.from), time + factor * (view.to - time));
}

const pan = (share) => zoom(view.from + share * (view.to - view.from), view.to + share * (view.to - view.from));
const withinAxis = (event) => Math.min(right, Math.max(left, pointOf(event).x));

svg.addEventListener("pointerdown", (event) => {
  dragged = pointOf(event).x <= right && event.button === 0 ? withinAxis(event) : null;
});
svg.addEventListener("pointermove", (event) => {
  if (dragged === null) return;
  place(selection, { x: Math.min(dragged, withinAxis(event)), width: Math.abs(withinAxis(event) - dragged) });
});
window.addEventListener("pointerup", (event) => {
  const ends = dragged === null ? [0, 0] : [dragged, withinAxis(event)].sort((a, b) => a - b);
  dragged = null;
  place(selection, { width: 0 });
  if (ends[1] - ends[0] > 4) zoom(...ends.map(timeOf));
});
svg.addEventListener("dblclick", () => zoom(0, geometry.end));
byId("in").addEventListener("click", () => zoomAbout((view.from + view.to) / 2, 0.5));
byId("out").addEventListener("click", () => zoomAbout((view.from + view.to) / 2, 2));
byId("earlier").addEventListener("click", () => pan(-0.5));
byId("later").addEventListener("click", () => pan(0.5));
byId("whole").addEventListener("click", () => zoom(0, geometry.end));
