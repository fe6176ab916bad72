import { Ecn } from '../marks.js';
import { type ByMark, noPackets, type StreamHistory } from '../path/history.js';
import type { ArrivedMarks } from '../path/remote-counters.js';
import { MAX_MISORDER } from '../wire/serial.js';

/** A run of packets: how they left, and how one receiver says they arrived. */
export interface Observation {
  sent: ByMark;
  /** Those of `sent` that belong to the sender's present phase. */
  sentInPhase: ByMark;
  /** Every copy. */
  arrived: ByMark;
  duplicates: number;
  /** At most this many of `arrived` were sent before the run, or after it under a lower number. */
  late: ByMark;
}

export function emptyObservation(): Observation {
  return {
    sent: noPackets(),
    sentInPhase: noPackets(),
    arrived: noPackets(),
    duplicates: 0,
    late: noPackets(),
  };
}

export const sum = (packets: ByMark): number => packets[0] + packets[1] + packets[2] + packets[3];
export const marked = (packets: ByMark): number => sum(packets) - packets[Ecn.NotEct];

/** `phase` is the index of the first packet of the sender's present phase. */
export function observe(
  history: StreamHistory,
  { from, to, arrived, duplicates, late }: ArrivedMarks,
  phase: number,
): Observation {
  const earlier = late > 0 ? history.countMarks(from - MAX_MISORDER, from - 1) : noPackets();
  const overtaking = history.marksOvertaking(to);
  return {
    sent: history.countMarks(from, to),
    sentInPhase: history.countMarks(from, to, phase),
    arrived,
    duplicates,
    late: earlier.map((packets, mark) => Math.min(packets, late) + overtaking[mark]) as ByMark,
  };
}
