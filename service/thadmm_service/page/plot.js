// The spectra against angle, in decibels below the highest value.

const LEFT = 56, RIGHT = 885, TOP = 14, BOTTOM = 356, RANGE_DB = 40;

const x = (angle) => LEFT + ((Math.max(-90, Math.min(90, angle)) + 90) / 180) * (RIGHT - LEFT);
const y = (level) => TOP + (Math.min(RANGE_DB, -level) / RANGE_DB) * (BOTTOM - TOP);

export function angleAt(svg, event) {
  const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  return ((point.x - LEFT) / (RIGHT - LEFT)) * 180 - 90;
}

export function draw(svg, result, targets) {
  const add = (tag, attributes, text = "") => {
    const element = document.createElementNS(svg.namespaceURI, tag);
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = text;
    svg.append(element);
  };
  svg.replaceChildren();
  for (let angle = -90; angle <= 90; angle += 15) {
    add("path", { class: "grid", d: `M${x(angle)},${TOP}V${BOTTOM}` });
    add("text", { x: x(angle), y: BOTTOM + 18 }, angle);
  }
  for (let level = 0; level >= -RANGE_DB; level -= 10) {
    add("path", { class: "grid", d: `M${LEFT},${y(level)}H${RIGHT}` });
    add("text", { x: LEFT - 18, y: y(level) + 4 }, level);
  }
  add("text", { x: x(0), y: BOTTOM + 38 }, "Angle from broadside (degrees)");
  add("text", { transform: `translate(14,${y(-RANGE_DB / 2)}) rotate(-90)` }, "Level (dB)");
  targets.forEach(({ angle }) => add("path", { class: "truth", d: `M${x(angle)},${TOP}V${BOTTOM}` }));
  if (!result) return;

  const magnitudes = [result.spectrum, result.beamformer, result.amplitudes].flat().map((z) => Math.hypot(...z));
  const peak = Math.max(...magnitudes) || 1;
  const height = (z) => y(20 * Math.log10(Math.hypot(...z) / peak));
  for (const [name, values] of [["beamformer", result.beamformer], ["network", result.spectrum]]) {
    const points = result.spectrum_angles_deg
      .flatMap((angle, n) => (angle === null ? [] : [[x(angle), height(values[n])]]));
    add("path", { class: name, d: `M${points[0][0]},${BOTTOM}L${points.join("L")}V${BOTTOM}` });
  }
  result.angles_deg.forEach((angle, k) => {
    const [low, high] = [-2, 2].map((side) => x(angle + side * result.std_deg[k]));
    const level = height(result.amplitudes[k]);
    add("path", { class: "found", d: `M${low},${level - 8}v16m0,-8H${high}m0,-8v16` });
    add("circle", { class: "found", cx: x(angle), cy: level, r: 4.5 });
  });
}
