import { fullTcpThroughput } from '../../tcp-throughput.js';

/** t_mbi: at the least, one packet goes in this many seconds. */
const MAX_BACKOFF_SECONDS = 64;
const RTT_FILTER = 0.9;
/** The equation divides by the round trip, and clocks cannot measure less. */
const MIN_RTT_MS = 1;

/** One round of feedback (RFC 5348 §3.2.2). */
export interface TfrcReport {
  rttMs: number;
  /** X_recv. */
  bytesPerSecond: number;
  /** p. */
  lossEventRate: number;
  /** Whether the sender had less to send than it might, over all the time that the report covers. */
  wasDataLimited: boolean;
}

/** X: the sending rate that TFRC allows, in bytes per second (RFC 5348 §4). */
export class AllowedRate {
  /** s. */
  packetBytes = 0;
  /** R. 0 until the first report. */
  rttMs = 0;

  readonly #equation: (rttMs: number, p: number) => number;
  /** Undefined: the one packet a second of §4.2. */
  #X: number | undefined;
  #p = 0;
  #receiveRates = [{ rate: Infinity, at: 0 }];
  #doubledAt = 0;
  #meanRootRtt = 1;
  #rootRtt = 1;

  /** `equation` replaces the usual one, for the small-packet variant. */
  constructor(equation?: (rttMs: number, p: number) => number) {
    this.#equation = equation ?? ((rttMs, p) => fullTcpThroughput(this.packetBytes, rttMs, p));
  }

  /** X_inst, which yields a little while the round trip is above its mean (§4.5). */
  get bytesPerSecond(): number {
    return Math.max(this.#floor(), ((this.#X ?? this.packetBytes) * this.#meanRootRtt) / this.#rootRtt);
  }

  /** How long the nofeedback timer runs (§4.2, §4.4). */
  get timeoutMs(): number {
    return Math.max(4 * this.rttMs, (2000 * this.packetBytes) / (this.#X ?? this.packetBytes));
  }

  /** §4.3. */
  onReport(report: TfrcReport, now: number): void {
    const sampleMs = Math.max(MIN_RTT_MS, report.rttMs);
    const isFirst = this.rttMs === 0;
    const hasMoreLoss = report.lossEventRate > this.#p;
    const weight = isFirst ? 1 : 1 - RTT_FILTER;
    this.rttMs += weight * (sampleMs - this.rttMs);
    this.#rootRtt = Math.sqrt(sampleMs);
    this.#meanRootRtt += weight * (this.#rootRtt - this.#meanRootRtt);
    this.#p = report.lossEventRate;
    if (isFirst) {
      this.#X = this.#initialRate();
      this.#doubledAt = now;
      this.#receiveRates = [{ rate: Infinity, at: now }];
    } else if (!report.wasDataLimited || report.bytesPerSecond === 0) {
      const recent = this.#receiveRates.filter(({ at }) => now - at <= 2 * this.rttMs).slice(-2);
      this.#receiveRates = [...recent, { rate: report.bytesPerSecond, at: now }];
      this.#recalculate(2 * this.#receiveRate(), now);
    } else {
      const earlier = Math.max(0, ...this.#receiveRates.map(({ rate }) => (rate < Infinity ? rate : 0)));
      const rate = hasMoreLoss
        ? Math.max(earlier / 2, 0.85 * report.bytesPerSecond)
        : Math.max(earlier, report.bytesPerSecond);
      this.#receiveRates = [{ rate, at: now }];
      this.#recalculate(hasMoreLoss ? rate : 2 * rate, now);
    }
  }

  /** §4.4. `wasIdle`: nothing was sent since the timer was set. */
  onTimeout(wasIdle: boolean, now: number): void {
    const X = this.#X ?? this.packetBytes;
    const recoverRate = this.rttMs === 0 ? Infinity : this.#initialRate();
    if (wasIdle && (this.#p > 0 ? this.#receiveRate() < recoverRate : X < 2 * recoverRate)) return;
    if (this.#p === 0) {
      this.#X = Math.max(X / 2, this.#floor());
      return;
    }
    const limit = Math.max(
      this.#floor(),
      Math.min(this.#receiveRate(), this.#equation(this.rttMs, this.#p) / 2),
    );
    this.#receiveRates = [{ rate: limit / 2, at: now }];
    this.#recalculate(limit, now);
  }

  #recalculate(receiveLimit: number, now: number): void {
    if (this.#p > 0) {
      this.#X = Math.max(Math.min(this.#equation(this.rttMs, this.#p), receiveLimit), this.#floor());
    } else if (now - this.#doubledAt >= this.rttMs) {
      this.#X = Math.max(Math.min(2 * (this.#X ?? 0), receiveLimit), this.#initialRate());
      this.#doubledAt = now;
    }
  }

  #receiveRate(): number {
    return Math.max(...this.#receiveRates.map(({ rate }) => rate));
  }

  /** W_init / R. */
  #initialRate(): number {
    const s = this.packetBytes;
    return (1000 * Math.min(4 * s, Math.max(2 * s, 4380))) / this.rttMs;
  }

  #floor(): number {
    return this.packetBytes / MAX_BACKOFF_SECONDS;
  }
}
