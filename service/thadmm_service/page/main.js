// Wires the controls to the service and the pictures.

import { clearAnswer, showAnswer } from "./answer.js";
import { Upload, filledIn, reveal, withLabels } from "./controls.js";
import * as map from "./map.js";
import * as plot from "./plot.js";
import { formatTargets, parseTargets, simulate } from "./scene.js";
import { call } from "./service.js";

const $ = (id) => document.getElementById(id);
const uploads = { file: new Upload("file"), calibration: new Upload("calibration") };
let models = [];
let connected = false;
let seed = 1;
let latest = new AbortController();
let shown = null;
// Every request names the model that the picker shows. A new file that names another turns the
// picker to it; a choice made after that stands, with a warning.
let followFile = false;

const modelNamed = (wanted) => models.find(({ name, aliases }) => name === wanted || aliases.includes(wanted));
const currentModel = () => modelNamed($("model").value);
const currentView = () => (currentModel()?.grid_shape ? map : plot);
const draw = () => currentView().draw($("plot"), currentModel(), shown?.result, shown?.targets ?? []);
const send = (path, signal, more) => call(path, { key: $("key").value.trim(), signal, ...more });

function say(id, text) {
  $(id).textContent = text;
  $(id).hidden = !text;
}

async function loadModels(signal) {
  const { reply } = await send("v1/models", signal);
  const chosen = $("model").value;
  [models, shown, connected] = [reply.models, null, true];
  $("model").replaceChildren(...models.map(({ name, aliases }) => new Option([name, ...aliases].join(", "), name)));
  $("model").value = (modelNamed(chosen) ?? modelNamed(reply.default)).name;
}

function describeModel() {
  const model = currentModel();
  const view = currentView();
  const extent = (beam, [, edge]) => `±${edge.toFixed(0)}°, `
    + (beam < 2 * edge ? `beam width ${beam.toFixed(1)}°` : "all in one beam");
  $("about").textContent = `${model.elements} channels: ${model.layout}. Sees ${extent(model.resolution_deg, model.fov_deg)}`
    + (view === map ? `; in elevation, ${extent(model.elevation_resolution_deg, model.elevation_fov_deg)}.` : ".");
  $("targets-form").textContent = view === map ? "azimuth/elevation:dB" : "degrees or degrees:dB";
  $("elevation-field").hidden = $("elevation-field").control.disabled = view !== map;
  if ([plot.example, map.example].includes($("targets").value)) $("targets").value = view.example;
}

// Compares the picker with the model that the file names. Returns whether the picker has changed.
function meetFilesModel(headers) {
  const named = decodeURIComponent(headers?.get("x-file-model") ?? "");
  const [picked, wanted] = [currentModel(), modelNamed(named)];
  if (!named) return false;
  const follow = followFile && wanted && wanted !== picked;
  const claim = `${uploads.file.name} names the model ${named}`;
  followFile = false;
  if (follow) {
    $("model").value = wanted.name;
    shown = null;
    describeModel();
    say("switched", `${claim}, so “Model” has changed from ${picked.name} to that.`);
  } else if (wanted !== picked) {
    say("disagreement", `${claim}${wanted ? "" : ", which this service does not have"}, but “Model” is ${picked.name}, `
      + `and that is used. The angles are right only if ${picked.name} has your radar's antennas.`);
  }
  return follow;
}

async function estimateFile(signal) {
  const query = filledIn("#controls");
  query.set("spectrum", true);
  query.set("row", query.get("row") ?? 0);
  query.set("model", $("model").value);
  const body = new FormData();
  for (const [name, { content }] of Object.entries(uploads)) if (content) body.append(name, await content);
  signal.throwIfAborted();
  const outcome = await send(`v1/doa/batch?${query}`, signal, { body, bytes: body.get("file").size }).catch((error) => error);
  signal.throwIfAborted();
  if (meetFilesModel(outcome.headers)) return estimateFile(signal);
  if (outcome instanceof Error) throw outcome;
  followFile = false;
  const { reply, headers } = outcome;
  const source = `${uploads.file.name}, snapshot ${query.get("row")} of ${headers.get("x-snapshot-count")}`;
  // The page has said this in its own words, or the two names are one model's.
  const notes = reply.notes?.filter((note) => !(headers.has("x-file-model") && /holds `model[=`]/.test(note)));
  return { result: reply.results[0], notes, headers, targets: [], source };
}

async function estimateScene(signal) {
  const [model, query] = [currentModel(), filledIn(".options")];
  const targets = parseTargets($("targets").value);
  const spacing = Number(query.get("spacing") ?? model.spacing);
  const { snapshot, noisePower } = simulate(model, spacing, targets, Number($("snr").value), seed);
  if ($("tell-noise").checked && !query.has("noise_power")) query.set("noise_power", noisePower);
  // A simulated array is perfect, so the service's calibration must not be divided out.
  const calibration = model.calibrated ? snapshot.map(() => [1, 0]) : null;
  const body = JSON.stringify({ snapshot, model: model.name, spectrum: true, calibration });
  const { reply, headers } = await send(`v1/doa?${query}`, signal, { body });
  return { result: reply, notes: reply.notes, headers, targets, source: "Simulated" };
}

function showFailure(error) {
  shown = null;
  clearAnswer();
  say("error", withLabels(error.message).replace(/^the file:/, () => `${uploads.file.name}:`));
  reveal(error.message);
  $("retry").hidden = !error.passing;
  // A service that starts again may have other models.
  if (error.passing || error.status === 404) connected = false;
  if (error.status === 401) {
    $("key-field").hidden = false;
    $("key").focus();
  }
}

function showBusy(busy) {
  $("busy").hidden = !busy;
  $("answer").setAttribute("aria-busy", busy);
}

async function update() {
  latest.abort();
  const { signal } = (latest = new AbortController());
  $("snr-value").value = $("snr").value;
  for (const id of ["error", "disagreement"]) say(id, "");
  $("retry").hidden = true;
  showBusy(true);
  try {
    if (!connected) await loadModels(signal);
    signal.throwIfAborted();
    describeModel();
    const started = performance.now();
    const answer = await (uploads.file.content ? estimateFile : estimateScene)(signal);
    signal.throwIfAborted();
    showAnswer((shown = answer), performance.now() - started, !$("disagreement").hidden);
  } catch (error) {
    if (signal.aborted) return;
    showFailure(error);
  }
  showBusy(false);
  draw();
}

// What was said of the last file, or chosen for it, does not hold for the next.
function forgetFile() {
  $("controls").elements.row.value = 0;
  say("switched", "");
}

function simulateAgain() {
  uploads.file.clear();
  forgetFile();
  update();
}

$("controls").addEventListener("submit", (event) => event.preventDefault());
$("controls").addEventListener("change", ({ target }) => {
  if (target.closest("#scene")) return simulateAgain();
  uploads[target.id]?.take(models[0]?.limits.max_body_bytes ?? Infinity);
  if (target.id === "file") {
    forgetFile();
    followFile = true;
    $("answer").scrollIntoView({ block: "nearest" });
  } else if (target.id === "model") {
    [followFile, shown] = [false, null];
    say("switched", "");
  }
  return update();
});
$("remove-file").addEventListener("click", simulateAgain);
$("remove-calibration").addEventListener("click", () => { uploads.calibration.clear(); update(); });
$("retry").addEventListener("click", update);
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
addEventListener("resize", draw);
$("targets").value ||= plot.example;
update();
