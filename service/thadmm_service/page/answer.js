// An answer in words and figures: its status, its notes and the table of targets.

import { withLabels } from "./controls.js";

const $ = (id) => document.getElementById(id);

const MEANINGS = {
  ok: "The targets fit the snapshot, which does not prove that each is real.",
  crowded: "More is left than noise and array error explain; these are the strongest targets.",
};

const fixed = (value, digits) => value?.toFixed(digits) ?? "–";

export function clearAnswer() {
  for (const id of ["found", "notes", "summary", "status"]) $(id).replaceChildren();
}

// With a `doubtful` model, no status is shown as good.
export function showAnswer({ result, notes = [], headers, source }, roundTrip, doubtful) {
  clearAnswer();
  const planar = "elevations_deg" in result;
  document.querySelectorAll("th.planar").forEach((heading) => { heading.hidden = !planar; });
  $("angle-heading").textContent = planar ? "Azimuth (°)" : "Angle (°)";
  result.angles_deg.forEach((angle, k) => {
    const row = $("found").insertRow();
    const angles = [angle, result.std_deg[k], ...(planar ? [result.elevations_deg[k], result.elevation_std_deg[k]] : [])];
    const amplitude = Math.hypot(...result.amplitudes[k]).toPrecision(3);
    for (const text of [...angles.map((value) => fixed(value, 2)), amplitude, fixed(result.snr_db[k], 1)]) {
      row.insertCell().textContent = text;
    }
  });
  const word = Object.assign(document.createElement("b"), { textContent: result.status });
  if (!doubtful) word.className = result.status;
  const why = result.why_empty && `No target: ${withLabels(result.why_empty)}.`;
  $("status").append(word, ` ${why ?? MEANINGS[result.status] ?? ""}`);
  const hidden = result.hidden ? [`Here ${result.hidden}.`] : [];
  $("notes").append(...[...hidden, ...notes].map((note) => Object.assign(document.createElement("li"), { textContent: withLabels(note) })));
  const served = Number(headers.get("server-timing").split("dur=")[1]);
  const residual = result.residual_db === null ? "" : `, residual ${result.residual_db.toFixed(1)} dB`;
  $("summary").textContent = `${source}: ${result.angles_deg.length} found with ${result.model}${residual}. `
    + `${served.toFixed(1)} ms in the service, spectra included; ${roundTrip.toFixed(0)} ms round trip.`;
}
