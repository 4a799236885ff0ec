// Wires the controls to the service and the pictures.

import { clearAnswer, showAnswer } from "./answer.js";
import * as map from "./map.js";
import * as plot from "./plot.js";
import { formatTargets, parseTargets, simulate } from "./scene.js";

const $ = (id) => document.getElementById(id);
let models = [];
let seed = 1;
let latest = 0;
// Until the user chooses a model, a file that names one gets it.
let modelChosen = false;

const currentModel = () => models.find(({ name }) => name === $("model").value);
const currentView = () => (currentModel()?.grid_shape ? map : plot);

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
  $("model").replaceChildren(...models.map(({ name, aliases }) => new Option([name, ...aliases].join(", "), name)));
  $("model").value = reply.default;
}

function describeModel() {
  const model = currentModel();
  const view = currentView();
  const extent = (beam, [, edge]) => `±${edge.toFixed(0)}°, beam width ${beam.toFixed(1)}°`;
  $("about").textContent = `${model.elements} channels: ${model.layout}. Sees ${extent(model.resolution_deg, model.fov_deg)}`
    + (view === map ? `; in elevation, ${extent(model.elevation_resolution_deg, model.elevation_fov_deg)}.` : ".");
  $("targets-form").textContent = view === map ? "azimuth/elevation:dB" : "degrees or degrees:dB";
  $("elevation-field").hidden = $("elevation-field").control.disabled = view !== map;
  if ([plot.example, map.example].includes($("targets").value)) $("targets").value = view.example;
}

// The named controls that are filled in, in the part of the form that the selector picks.
function filledIn(selector) {
  const controls = [...document.querySelectorAll(`${selector} [name]:enabled`)];
  const unreadable = controls.find(({ validity }) => validity.badInput);
  if (unreadable) throw new Error(`${unreadable.name} must be a number`);
  return new URLSearchParams(controls
    .filter((control) => (control.type === "checkbox" ? control.checked : control.value))
    .map(({ name, value }) => [name, value]));
}

async function estimateFile(file) {
  const query = filledIn("#controls");
  query.set("spectrum", true);
  query.set("row", query.get("row") ?? 0);
  if (modelChosen) query.set("model", $("model").value);
  const form = new FormData();
  form.append("file", file);
  for (const calibration of $("calibration").files) form.append("calibration", calibration);
  const { reply, headers } = await call(`v1/doa/batch?${query}`, form);
  const source = `${file.name}, snapshot ${query.get("row")} of ${headers.get("x-snapshot-count")}`;
  return { result: reply.results[0], notes: reply.notes, headers, targets: [], source };
}

async function estimateScene(model) {
  const query = filledIn(".options");
  const targets = parseTargets($("targets").value);
  const spacing = Number(query.get("spacing") ?? model.spacing);
  const { snapshot, noisePower } = simulate(model, spacing, targets, Number($("snr").value), seed);
  if ($("tell-noise").checked && !query.has("noise_power")) query.set("noise_power", noisePower);
  // A simulated array is perfect, so the service's calibration must not be divided out.
  const calibration = model.calibrated ? snapshot.map(() => [1, 0]) : null;
  const body = JSON.stringify({ snapshot, model: model.name, spectrum: true, calibration });
  const { reply, headers } = await call(`v1/doa?${query}`, body);
  return { result: reply, notes: reply.notes, headers, targets, source: "Simulated" };
}

async function update() {
  const turn = ++latest;
  $("snr-value").value = $("snr").value;
  try {
    if (!models.length) await loadModels();
    describeModel();
    const [file] = $("file").files;
    const started = performance.now();
    const answer = await (file ? estimateFile(file) : estimateScene(currentModel()));
    if (turn !== latest) return;
    showAnswer(answer, performance.now() - started);
    const used = answer.result.model;
    $("model").value = models.find(({ name, aliases }) => name === used || aliases.includes(used)).name;
    describeModel();
    currentView().draw($("plot"), currentModel(), answer.result, answer.targets);
    $("error").hidden = true;
  } catch (error) {
    if (turn !== latest) return;
    $("error").hidden = false;
    $("error").textContent = error.message;
    clearAnswer();
    currentView().draw($("plot"), currentModel(), null, []);
  }
}

function simulateAgain() {
  $("file").value = "";
  update();
}

$("controls").addEventListener("submit", (event) => event.preventDefault());
$("controls").addEventListener("change", ({ target }) => {
  modelChosen ||= target.id === "model";
  (target.closest("#scene") ? simulateAgain : update)();
});
$("snr").addEventListener("input", simulateAgain);
$("simulate").addEventListener("click", () => { seed += 1; simulateAgain(); });
$("plot").addEventListener("click", (event) => {
  const view = currentView();
  const clicked = { ...view.targetAt($("plot"), event), level: 0 };
  if (Math.max(Math.abs(clicked.angle), Math.abs(clicked.elevation)) > 90) return;
  let targets = [];
  try { targets = parseTargets($("targets").value); } catch { /* The click starts a new list. */ }
  const others = targets.filter((target) => !view.touches(target, clicked));
  $("targets").value = formatTargets(others.length < targets.length ? others : [...targets, clicked]);
  simulateAgain();
});
$("targets").value ||= plot.example;
update();
