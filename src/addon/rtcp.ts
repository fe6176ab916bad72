// The numbers and orders here mirror native/rtcp/rtcp_parser.h, which explains them.

/** The addon's RTCP parser. */
export interface RtcpAddon {
  /**
   * Validates `count` datagrams, and writes an entry to `index` for each packet and each fault. Returns how
   * many entries there are, which may be more than fit. `numReports` is a place in `NUM_REPORTS`.
   */
  indexRtcp(
    bytes: Uint8Array,
    offsets: Uint32Array,
    lengths: Uint32Array,
    count: number,
    numReports: number,
    index: Uint32Array,
  ): number;
}

export const ENTRY_WORDS = 7;

/** The words of one index entry. */
export const Word = { Kind: 0, Detail: 1, Parts: 2, Datagram: 3, Offset: 4, Start: 5, Size: 6 } as const;

export const KINDS = [
  'error',
  'sr',
  'rr',
  'sdes',
  'bye',
  'app',
  'ecn-feedback',
  'xr',
  'ccfb',
  'opaque',
] as const;

export const FAULTS = [
  'empty-datagram',
  'truncated-header',
  'bad-version',
  'bad-length',
  'bad-padding',
  'padding-on-first-packet',
  'truncated-report',
  'truncated-sdes',
  'unterminated-sdes',
  'truncated-bye',
  'truncated-app',
  'truncated-feedback',
  'bad-ecn-feedback-length',
  'bad-ccfb-length',
  'truncated-xr',
  'bad-ecn-summary-length',
] as const;

export const NUM_REPORTS = ['auto', 'count', 'count-minus-one'] as const;

export const Reading = { Count: 0, CountMinusOne: 1, AsPrinted: 2 } as const;
