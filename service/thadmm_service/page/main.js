// Wires the controls to the service and the plot.

import { angleAt, draw } from "./plot.js";
import { formatTargets, parseTargets, simulate } from "./scene.js";

const $ = (id) => document.getElementById(id);
let models = [];
let seed = 1;
let latest = 0;

async function call(path, body) {
  const headers = $("key").value ? { "X-API-Key": $("key").value } : {};
  const response = await fetch(path, { method: body ? "POST" : "GET", body, headers });
  if (response.status === 401) $("key-field").hidden = false;
  const reply = await response.json().catch(() => ({ error: `the service answered ${response.status}` }));
  if (!response.ok) throw new Error(reply.error);
  return { reply, headers: response.headers };
}

async function loadModels() {
  const { reply } = await call("v1/models");
  models = reply.models;
  $("model").replaceChildren(...models.map(({ name }) => new Option(name, name)));
  $("model").value = reply.default;
}

async function estimateFile(model, file) {
  const query = new URLSearchParams({ model: model.name, spectrum: true, mirror: $("mirror").checked, row: 0 });
  for (const [name, value] of new FormData($("controls"))) if (value) query.set(name, value);
  const { reply, headers } = await call(`v1/doa/batch?${query}`, file);
  const notes = reply.notes ? ` (${reply.notes.join("; ")})` : "";
  const source = `${file.name}${notes}, snapshot ${query.get("row")} of ${headers.get("x-snapshot-count")}`;
  return { result: reply.results[0], headers, targets: [], source };
}

async function estimateScene(model) {
  const targets = parseTargets($("targets").value);
  const snapshot = simulate(model, targets, Number($("snr").value), seed);
  // A simulated array is perfect, so the service's calibration must not be divided out.
  const calibration = model.calibrated ? snapshot.map(() => [1, 0]) : null;
  const body = JSON.stringify({ snapshot, model: model.name, spectrum: true, calibration });
  const { reply, headers } = await call("v1/doa", body);
  return { result: reply, headers, targets, source: "Simulated" };
}

function show({ result, headers, targets, source }, roundTrip) {
  draw($("plot"), result, targets);
  $("found").replaceChildren();
  result.angles_deg.forEach((angle, k) => {
    const row = $("found").insertRow();
    const amplitude = Math.hypot(...result.amplitudes[k]);
    for (const text of [angle.toFixed(2), result.std_deg[k].toFixed(2), amplitude.toPrecision(3), result.snr_db[k].toFixed(1)]) {
      row.insertCell().textContent = text;
    }
  });
  const served = Number(headers.get("server-timing").split("dur=")[1]);
  const residual = result.residual_db === null ? "" : `, residual ${result.residual_db.toFixed(1)} dB`;
  $("summary").textContent = `${source}: ${result.angles_deg.length} found${residual}. `
    + `${served.toFixed(1)} ms in the service, spectra included; ${roundTrip.toFixed(0)} ms round trip.`;
}

async function update() {
  const turn = ++latest;
  $("snr-value").value = $("snr").value;
  try {
    if (!models.length) await loadModels();
    const model = models.find(({ name }) => name === $("model").value);
    $("about").textContent = `${model.elements} elements, ${model.resolution_deg.toFixed(1)}° beam, `
      + `field of view ±${model.fov_deg[1].toFixed(0)}°`;
    const [file] = $("file").files;
    const started = performance.now();
    const answer = await (file ? estimateFile(model, file) : estimateScene(model));
    if (turn !== latest) return;
    $("error").hidden = true;
    show(answer, performance.now() - started);
  } catch (error) {
    if (turn !== latest) return;
    $("error").hidden = false;
    $("error").textContent = error.message;
    $("summary").textContent = "";
    $("found").replaceChildren();
    draw($("plot"), null, []);
  }
}

function simulateAgain() {
  $("file").value = "";
  update();
}

$("controls").addEventListener("submit", (event) => event.preventDefault());
$("controls").addEventListener("change", ({ target }) => (target.id === "targets" ? simulateAgain() : update()));
$("snr").addEventListener("input", simulateAgain);
$("simulate").addEventListener("click", () => { seed += 1; simulateAgain(); });
$("plot").addEventListener("click", (event) => {
  const angle = Math.round(angleAt($("plot"), event) * 10) / 10;
  if (Math.abs(angle) > 90) return;
  let targets = [];
  try { targets = parseTargets($("targets").value); } catch { /* The click starts a new list. */ }
  const others = targets.filter((target) => Math.abs(target.angle - angle) > 0.6);
  $("targets").value = formatTargets(others.length < targets.length ? others : [...targets, { angle, level: 0 }]);
  simulateAgain();
});
update();
