// A planar model's spectra over azimuth and elevation: the stronger, the deeper the colour.

import { BOTTOM, LEFT, RIGHT, TOP, add, drawAxes, highest, magnitudes, narrow, pointed, x } from "./axes.js";
import { cosines } from "./scene.js";

const WIDTH = 720, HEIGHT = 240;
const LAYERS = [
  { name: "beamformer", field: "beamformer", colour: [120, 134, 150], rangeDb: 15, opacity: 0.6 },
  { name: "network", field: "spectrum", colour: [22, 104, 184], rangeDb: 25, opacity: 0.9 },
];

const y = (elevation) => TOP + ((90 - Math.max(-90, Math.min(90, elevation))) / 180) * (BOTTOM - TOP);

const shade = (opacity, depth) => opacity * depth ** 1.5;

export const example = "-25/12, 20/-10:-4";
export const touches = (one, other) => Math.hypot(one.angle - other.angle, (one.elevation - other.elevation) / 2) <= 2;

export function targetAt(svg, event) {
  const [angle, height] = pointed(svg, event);
  return { angle: Math.round(angle), elevation: Math.round(height * 180 - 90) };
}

// Bins are evenly spaced in the direction's two components, with straight ahead in the middle.
// This gives the value in any direction, or 0 outside the field of view.
function sampler([rows, columns], result, values) {
  const middle = (rows / 2) * columns + columns / 2;
  const step = (bin) => cosines(result.spectrum_angles_deg[bin], result.spectrum_elevations_deg[bin]);
  const [across, up] = [step(middle + 1)[0], step(middle + columns)[1]];
  return (angle, elevation) => {
    const [u, v] = cosines(angle, elevation);
    const [column, row] = [columns / 2 + u / across, rows / 2 + v / up];
    if (!(column >= 0 && column <= columns && row >= 0 && row <= rows)) return 0;
    const [c, r] = [Math.floor(column), Math.floor(row)];
    const at = (i, j) => values[((r + i) % rows) * columns + ((c + j) % columns)];
    const along = (i) => at(i, 0) + (column - c) * (at(i, 1) - at(i, 0));
    return along(0) + (row - r) * (along(1) - along(0));
  };
}

function picture(valueAt, peak, { colour, rangeDb, opacity }) {
  const image = new ImageData(WIDTH, HEIGHT);
  for (let pixel = 0; pixel < WIDTH * HEIGHT; pixel += 1) {
    const angle = 90 - (((pixel % WIDTH) + 0.5) / WIDTH) * 180;
    const elevation = 90 - ((Math.floor(pixel / WIDTH) + 0.5) / HEIGHT) * 180;
    const depth = 1 + (20 * Math.log10(valueAt(angle, elevation) / peak)) / rangeDb;
    if (depth > 0) image.data.set([...colour, 255 * shade(opacity, depth)], 4 * pixel);
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: WIDTH, height: HEIGHT });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}

// A layer's colours against its level, under the highest value of the picture.
function drawScale(svg, left, { name, colour, rangeDb, opacity }) {
  const steps = 20, width = narrow() ? 3 : 5, top = BOTTOM + (narrow() ? 48 : 28);
  for (let step = 0; step < steps; step += 1) {
    const fill = `rgba(${colour},${shade(opacity, (step + 1) / steps)})`;
    add(svg, "rect", { class: `scale ${name}`, x: left + step * width, y: top, width, height: 12, fill });
  }
  add(svg, "text", { x: left - 16, y: top + 10 }, -rangeDb);
  add(svg, "text", { x: left + steps * width + 20, y: top + 10 }, "0 dB");
}

export function draw(svg, model, result, targets) {
  svg.replaceChildren();
  svg.setAttribute("aria-label", "Spectrum over azimuth and elevation");
  drawAxes(svg, "Azimuth", "Elevation (degrees, positive upwards)", [-90, -60, -30, 0, 30, 60, 90], y);
  for (const layer of result ? LAYERS : []) {
    const valueAt = sampler(model.grid_shape, result, magnitudes(result[layer.field]));
    const frame = { x: LEFT, y: TOP, width: RIGHT - LEFT, height: BOTTOM - TOP, preserveAspectRatio: "none" };
    add(svg, "image", { class: layer.name, href: picture(valueAt, highest(result), layer), ...frame });
    drawScale(svg, layer === LAYERS[0] ? LEFT + (narrow() ? 0 : 30) : RIGHT - (narrow() ? 96 : 136), layer);
  }
  for (const { angle, elevation } of targets) {
    add(svg, "path", { class: "truth placed", d: `M${x(angle) - 9},${y(elevation) - 9}l18,18m0,-18l-18,18` });
  }
  result?.angles_deg.forEach((angle, k) => {
    // With one live row there is no elevation, and the bar spans them all.
    const elevation = result.elevations_deg[k];
    const spread = elevation === null ? 90 : 2 * result.elevation_std_deg[k];
    const [low, high] = [-2, 2].map((side) => x(angle + side * result.std_deg[k]));
    const bars = `M${low},${y(elevation)}H${high}M${x(angle)},${y(elevation - spread)}V${y(elevation + spread)}`;
    add(svg, "path", { class: "found", d: bars });
    if (elevation !== null) add(svg, "circle", { class: "found", cx: x(angle), cy: y(elevation), r: 5.5 });
  });
}
