// Targets as the user types them, and the snapshot that an array takes of them.

export function parseTargets(text) {
  return text.split(/[,;\s]+/).filter(Boolean).map((item) => {
    const [angle, level = 0, ...rest] = item.split(":").map(Number);
    if (!(Math.abs(angle) <= 90 && Math.abs(level) <= 200) || rest.length) {
      throw new Error(`"${item}" is not a target; write an angle from -90 to 90, such as 12.5 or 12.5:-6`);
    }
    return { angle, level };
  });
}

export function formatTargets(targets) {
  return targets.map(({ angle, level }) => (level ? `${angle}:${level}` : angle)).join(", ");
}

// Seeded, so that moving the SNR slider keeps the phases and the noise.
function generator(seed) {
  let state = 1 + ((seed * 2654435761) % 2147483646);
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

export function simulate(model, targets, snrDb, seed) {
  const random = generator(seed);
  const snapshot = model.positions.map(() => [0, 0]);
  const add = (m, magnitude, turns) => {
    snapshot[m][0] += magnitude * Math.cos(2 * Math.PI * turns);
    snapshot[m][1] += magnitude * Math.sin(2 * Math.PI * turns);
  };
  for (const { angle, level } of targets) {
    const frequency = -model.spacing * Math.sin((angle * Math.PI) / 180);
    const phase = random();
    model.positions.forEach((position, m) => add(m, 10 ** (level / 20), phase + position * frequency));
  }
  const power = snapshot.reduce((sum, [re, im]) => sum + re * re + im * im, 0) / snapshot.length;
  const noise = (power || 1) * 10 ** (-snrDb / 10);
  snapshot.forEach((_, m) => add(m, Math.sqrt(-noise * Math.log(random())), random()));
  return snapshot;
}
