import type { EcnCounts } from '../../wire/rtcp/types.js';
import { difference16, difference32 } from '../../wire/serial.js';

/** These add up to the packets expected, plus the duplicates (RFC 6679 §7.4). */
const OUTCOMES = ['ect0', 'ect1', 'notEct', 'ce', 'lost'] as const;

const noCounts = (): EcnCounts => ({ ect0: 0, ect1: 0, ce: 0, notEct: 0, lost: 0, duplicates: 0 });

export const packetsExpected = (counts: EcnCounts): number =>
  OUTCOMES.reduce((sum, name) => sum + counts[name], -counts.duplicates);

/** Rounds, but never to zero. */
export const roundKeepingSign = (value: number): number =>
  Math.sign(value) * Math.max(1, Math.round(Math.abs(value)));

function increase(now: EcnCounts, before: EcnCounts): EcnCounts {
  const short = (name: keyof EcnCounts) => (now[name] - before[name]) & 0xffff;
  return {
    ect0: Math.max(0, difference32(now.ect0, before.ect0)),
    ect1: Math.max(0, difference32(now.ect1, before.ect1)),
    ce: short('ce'),
    notEct: short('notEct'),
    // A late packet takes a loss back.
    lost: difference16(now.lost, before.lost),
    duplicates: short('duplicates'),
  };
}

/**
 * Scaling alone would tell a probing sender of more marked packets than it sent. It would take that for a path
 * that rewrites marks (RFC 6679 §7.4), and ECN would never start.
 */
function countAsUnmarked(steps: EcnCounts, promoted: number): void {
  let left = promoted;
  for (const name of ['ect0', 'ect1', 'ce'] as const) {
    const moved = Math.max(0, Math.min(left, steps[name] - 1));
    steps[name] -= moved;
    steps.notEct += moved;
    left -= moved;
  }
}

/**
 * One receiver's counters in original packets (RFC 6679 §8.2). The counters are cumulative, but the ratio holds
 * for one range only, so it is each report's increase that is scaled, and then added up again.
 */
export class ScaledCounts {
  readonly totals = noCounts();
  #reported: EcnCounts | undefined;
  /** Packets that rounding has left out of the totals so far; negative if it has made some up. */
  #owed = 0;

  /**
   * Since the last call there were `scale` original packets for each translated one, which is 1/R, and `promoted`
   * unmarked ones that went on inside a marked packet.
   */
  add(reported: EcnCounts, scale: number, promoted: number): void {
    const { totals } = this;
    const delta = this.#reported ? increase(reported, this.#reported) : reported;
    this.#reported = { ...reported };

    const steps = noCounts();
    for (const name of [...OUTCOMES, 'duplicates'] as const)
      steps[name] = roundKeepingSign(delta[name] * scale);
    if (steps.lost < 0) {
      steps.lost = reported.lost === 0 ? -totals.lost : Math.min(0, Math.max(steps.lost, 1 - totals.lost));
    }
    this.#owed += packetsExpected(delta) * scale - packetsExpected(steps);

    // The largest steps make up for the rounding. A new mark or loss always shows, and no total stays at zero.
    for (const name of OUTCOMES.filter((it) => steps[it] > 0).sort((a, b) => steps[b] - steps[a])) {
      const least = name === 'ce' || name === 'lost' || totals[name] === 0 ? 1 : 0;
      const correction = Math.max(Math.round(this.#owed), least - steps[name]);
      steps[name] += correction;
      this.#owed -= correction;
    }
    countAsUnmarked(steps, promoted);
    for (const name of [...OUTCOMES, 'duplicates'] as const) totals[name] += steps[name];
  }
}
