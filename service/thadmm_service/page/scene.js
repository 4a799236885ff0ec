// Targets as the user types them, and the snapshot that an array takes of them.

const RADIAN = Math.PI / 180;

export function parseTargets(text) {
  return text.split(/[,;\s]+/).filter(Boolean).map((item) => {
    const [direction, level = "0", ...rest] = item.split(":");
    const [angle, elevation = 0, ...more] = direction.split("/").map((part) => Number(part || NaN));
    const valid = Math.abs(angle) <= 90 && Math.abs(elevation) <= 90 && Math.abs(level) <= 200;
    if (!valid || rest.length || more.length) {
      throw new Error(`"${item}" is not a target; write an angle from -90 to 90 such as 12.5, `
        + "with an elevation as 12.5/-10, or with a level in dB as 12.5:-6");
    }
    return { angle, elevation, level: Number(level) };
  });
}

export function formatTargets(targets) {
  return targets
    .map(({ angle, elevation, level }) => angle + (elevation ? `/${elevation}` : "") + (level ? `:${level}` : ""))
    .join(", ");
}

// A direction's components to the radar's left and upwards.
export function cosines(angle, elevation) {
  return [Math.cos(elevation * RADIAN) * Math.sin(angle * RADIAN), Math.sin(elevation * RADIAN)];
}

// Seeded, so that moving the SNR slider keeps the phases and the noise.
function generator(seed) {
  let state = 1 + ((seed * 2654435761) % 2147483646);
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

export function simulate(model, spacing, targets, snrDb, seed) {
  const random = generator(seed);
  const places = model.positions.map((place) => (Array.isArray(place) ? place : [place, 0]));
  const snapshot = places.map(() => [0, 0]);
  const add = (m, magnitude, turns) => {
    snapshot[m][0] += magnitude * Math.cos(2 * Math.PI * turns);
    snapshot[m][1] += magnitude * Math.sin(2 * Math.PI * turns);
  };
  for (const { angle, elevation, level } of targets) {
    const [left, up] = cosines(angle, elevation);
    const phase = random();
    places.forEach(([x, z], m) => {
      add(m, (model.signs?.[m] ?? 1) * 10 ** (level / 20), phase - spacing * (x * left + z * up));
    });
  }
  const power = snapshot.reduce((sum, [re, im]) => sum + re * re + im * im, 0) / snapshot.length;
  const noisePower = (power || 1) * 10 ** (-snrDb / 10);
  snapshot.forEach((_, m) => add(m, Math.sqrt(-noisePower * Math.log(random())), random()));
  return { snapshot, noisePower };
}
