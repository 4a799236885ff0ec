// What the two pictures share: the frame, the axis of the angle, and the scale of levels.

export const LEFT = 56, TOP = 14;
// `drawAxes` fits these to the window, so that the lettering keeps its size in a narrow one.
export let RIGHT = 885, BOTTOM = 356;
export const narrow = () => RIGHT < 680;

// As the radar looks out: its left, where angles are positive, is on the left.
export const x = (angle) => LEFT + ((90 - Math.max(-90, Math.min(90, angle))) / 180) * (RIGHT - LEFT);

export function add(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.textContent = text;
  svg.append(element);
}

// `ticks` are the values to mark on the upright axis, and `y` gives a value's height.
export function drawAxes(svg, across, upright, ticks, y) {
  const width = Math.max(280, Math.min(900, svg.clientWidth));
  [RIGHT, BOTTOM] = [width - 15, Math.max(230, Math.round(0.395 * width))];
  svg.setAttribute("viewBox", `0 0 ${width} ${BOTTOM + (narrow() ? 64 : 44)}`);
  for (let angle = -90; angle <= 90; angle += narrow() ? 30 : 15) {
    add(svg, "path", { class: "grid", d: `M${x(angle)},${TOP}V${BOTTOM}` });
    add(svg, "text", { x: x(angle), y: BOTTOM + 18 }, angle);
  }
  for (const tick of ticks) {
    add(svg, "path", { class: "grid", d: `M${LEFT},${y(tick)}H${RIGHT}` });
    add(svg, "text", { x: LEFT - 18, y: y(tick) + 4 }, tick);
  }
  add(svg, "text", { x: narrow() ? width / 2 : x(0), y: BOTTOM + 38 }, `${across} (degrees, positive to the radar's left)`);
  add(svg, "text", { transform: `translate(14,${(TOP + BOTTOM) / 2}) rotate(-90)` }, upright);
}

// The angle under the pointer, and its height from 0 at the bottom to 1 at the top.
export function pointed(svg, event) {
  const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  return [90 - ((point.x - LEFT) / (RIGHT - LEFT)) * 180, (BOTTOM - point.y) / (BOTTOM - TOP)];
}

export const magnitudes = (values) => values.map((z) => Math.hypot(...z));

export function highest(result) {
  const all = magnitudes([result.spectrum, result.beamformer, result.amplitudes].flat());
  return all.reduce((most, value) => Math.max(most, value), 0) || 1;
}
