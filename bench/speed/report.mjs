// Turns a row's measurements into medians, spreads and verdicts, and those into text.

const COMPARISONS = { '<': (a, b) => a < b, '<=': (a, b) => a <= b, '>=': (a, b) => a >= b };

const HEADINGS = {
  ns: 'CPU, ns',
  allocatedBytes: 'heap bytes',
  usPerCallSecond: 'CPU, µs/s per call',
  packetsPerSecond: 'packets/s',
  p99Ms: 'p99 delay, ms',
  megabitsPerCore: 'Mbit/s a core',
  megabitsPerSecond: 'Mbit/s',
  kBPerCall: 'kB per call',
  threadMB: 'MB for the thread',
};

function summarize(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
  return { median, min: sorted[0], max: sorted.at(-1), samples };
}

const mapValues = (object, map) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value, key)]));

/** A ratio is taken within each round, so that a drift of the machine's speed cancels. */
function judge({ name, of, over, comparison, limit, worst }, results) {
  const read = ([side, figure], round) => results[side][round][figure];
  const value = summarize(results[of[0]].map((_, round) => read(of, round) / (over ? read(over, round) : 1)));
  if (!comparison) return { name, ...value };
  return {
    name,
    ...value,
    comparison,
    limit,
    met: COMPARISONS[comparison](worst ? value.max : value.median, limit),
  };
}

/** `results` has, for each side that ran, the figures of each round. */
export function summarizeRow({ name, title, targets }, results) {
  const sides = mapValues(results, (rounds) =>
    mapValues(rounds[0], (_, figure) => summarize(rounds.map((round) => round[figure]))),
  );
  const measured = targets.filter(({ of, over = of }) => of[0] in results && over[0] in results);
  return { name, title, sides, targets: measured.map((target) => judge(target, results)) };
}

const number = (value) =>
  value.toLocaleString(
    'en-US',
    value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );

const spread = ({ median, min, max }) =>
  number(min) === number(max) ? number(median) : `${number(median)} (${number(min)} to ${number(max)})`;

function table(lines) {
  const width = (column) => Math.max(...lines.map((cells) => cells[column].length));
  return lines.map((cells) => `  ${cells.map((cell, i) => cell.padEnd(width(i))).join('   ')}`.trimEnd());
}

export function formatRow({ name, title, skipped, sides, targets }) {
  if (skipped) return `${name}: skipped, ${skipped}\n`;
  const figures = [...new Set(Object.values(sides).flatMap(Object.keys))];
  const sideLines = Object.entries(sides).map(([side, values]) => [
    side,
    ...figures.map((figure) => (values[figure] ? spread(values[figure]) : '')),
  ]);
  const targetLines = targets.map((target) => [
    target.name,
    spread(target),
    target.comparison ? `target ${target.comparison} ${number(target.limit)}` : '',
    target.comparison ? (target.met ? 'met' : 'NOT MET') : '',
  ]);
  const headings = ['', ...figures.map((figure) => HEADINGS[figure] ?? figure)];
  return [`${name}: ${title}`, ...table([headings, ...sideLines]), '', ...table(targetLines), ''].join('\n');
}
