// What is measured, and the targets. A side's `count` gives it about half a second.

const OURS = 'ecn-rtp';
const OURS_GIVEN_TIMES = 'ecn-rtp, times given';
const OURS_SHARED = 'ecn-rtp, shared buffers';
const DGRAM = 'node:dgram';
/** How much more a call may cost among 4,000 than among 400, and still count as flat. */
const FLAT = 1.25;
/** About what one core carries on the machine of docs/performance.md. */
const CALLS_THAT_FIT = 1000;

/** `of` and `over` are [side, figure]. With `over`, the value is their ratio. */
const target = (name, of, over, comparison, limit) => ({ name, of, over, comparison, limit });
const cpuRatio = (peer, ...limit) => target(`CPU over ${peer}'s`, [OURS, 'ns'], [peer, 'ns'], ...limit);
/** It must hold in every round, not only for the median. */
const never = (name, of) => ({ ...target(name, of, undefined, '<=', 0), worst: true });

const dgramSides = (shape, count, ourCount = count) => ({
  [OURS]: { workload: 'transfer', socket: 'dropIn', ...shape, count: ourCount },
  [OURS_SHARED]: { workload: 'transfer', socket: 'dropIn', ownBuffers: false, ...shape, count: ourCount },
  [DGRAM]: { workload: 'transfer', socket: 'dgram', ...shape, count },
  'udx-native': { workload: 'transfer', socket: 'udx', ...shape, count },
});

const dgramTargets = (comparison, limit, sharedLimit = limit) => [
  cpuRatio(DGRAM, comparison, limit),
  target(
    `With shared buffers, CPU over ${DGRAM}'s`,
    [OURS_SHARED, 'ns'],
    [DGRAM, 'ns'],
    comparison,
    sharedLimit,
  ),
  cpuRatio('udx-native'),
];

const batchSides = (offload, count) => ({
  [OURS]: { workload: 'transfer', socket: 'batch', offload, burst: 32, bytes: 1200, count },
  C: { workload: 'floor', offload, count },
});

const rtpJs = { workload: 'parse', parser: 'rtpJs', count: 250_000 };
const calls = (server, count, more) => ({
  workload: 'calls',
  server,
  calls: count,
  warmUpSeconds: 6,
  seconds: 3,
  ...more,
});
const plainCalls = (server, more) => calls(server, 1000, { isPlain: true, ...more });
/** Long enough for a timeout of 15 s to trip. */
const overload = (count) => calls('sessions', count, { warmUpSeconds: 16, seconds: 6 });
const video = (stack, more) => ({
  workload: 'video',
  stack,
  calls: 10,
  warmUpSeconds: 4,
  seconds: 3,
  ...more,
});
const [ONE_PORT, PORT_EACH, RTPENGINE, ECHO] = [
  'ecn-rtp, one port',
  'ecn-rtp, a port each',
  'rtpengine',
  'bare echo in C',
];
const [FITTING, TWICE, FOUR_TIMES] = [1, 2, 4].map((times) => `${OURS} ${times * CALLS_THAT_FIT}`);
const [OURS_400, OURS_4000] = [`${OURS} 400`, `${OURS} 4000`];
const OURS_SRTP = 'ecn-rtp, SRTP';
const callRatio = (name, figure, side, other, ...limit) =>
  target(name, [side, figure], [other, figure], ...limit);

export const ROWS = [
  {
    name: 'dgram-burst',
    title: 'createSocket, 1200-byte datagrams in bursts of 32, sent and received',
    sides: dgramSides({ burst: 32, bytes: 1200 }, 64_000, 256_000),
    targets: dgramTargets('<=', 1 / 3, 1 / 6),
  },
  {
    name: 'dgram-single',
    title: 'createSocket, one 1200-byte datagram at a time',
    sides: dgramSides({ burst: 1, bytes: 1200 }, 60_000),
    targets: dgramTargets('<', 1),
  },
  {
    name: 'dgram-spread',
    title: 'createSocket, 172-byte datagrams spread over 1,000 sockets',
    sides: dgramSides({ sockets: 1000, burst: 1, bytes: 172 }, 64_000),
    targets: dgramTargets('<', 1),
  },
  {
    name: 'batch-plain',
    title: 'createBatchSocket without offload, against sendmmsg and recvmmsg',
    isLinuxOnly: true,
    rounds: 15,
    sides: batchSides(false, 400_000),
    targets: [cpuRatio('C', '<=', 1.25)],
  },
  {
    name: 'batch-offload',
    title: 'createBatchSocket with GSO and GRO',
    isLinuxOnly: true,
    rounds: 15,
    sides: batchSides(true, 2_000_000),
    targets: [cpuRatio('C', '<=', 1.5)],
  },
  {
    name: 'parse',
    title: 'An SR with two blocks plus SDES, reading two fields a block, in batches of 32',
    sides: {
      [OURS]: { workload: 'parse', parser: 'batch', count: 8_000_000 },
      'rtp.js': rtpJs,
      'werift-rtp': { workload: 'parse', parser: 'werift', count: 50_000 },
    },
    targets: [
      target("Speed over rtp.js's", ['rtp.js', 'ns'], [OURS, 'ns'], '>=', 30),
      target("Speed over werift-rtp's", ['werift-rtp', 'ns'], [OURS, 'ns']),
    ],
  },
  {
    name: 'engines',
    title: 'ECN counter, feedback recorder and circuit breaker together, per RTP packet',
    sides: {
      [OURS]: { workload: 'engines', count: 3_000_000 },
      [OURS_GIVEN_TIMES]: { workload: 'engines', timesAreGiven: true, count: 1_000_000 },
      'ecn-rtp, writing reports': { workload: 'engines', writesReports: true, count: 1_000_000 },
      'rtp.js parse': rtpJs,
    },
    targets: [
      cpuRatio('rtp.js parse', '<=', 1 / 8),
      // The least that can be allocated is many bytes. What stays below one is the measuring itself.
      target('Bytes allocated by the engines', [OURS_GIVEN_TIMES, 'allocatedBytes'], undefined, '<', 1),
      target('Bytes allocated where the caller computes the time', [OURS, 'allocatedBytes']),
    ],
  },
  {
    name: 'plain',
    title: '1,000 G.711 calls with receiver reports, on the options that their SDP gives',
    isLinuxOnly: true,
    rounds: 3,
    sides: {
      [ONE_PORT]: plainCalls('sessions'),
      [PORT_EACH]: plainCalls('sessions', { hasPortEach: true }),
      [RTPENGINE]: plainCalls('rtpengine', { needs: 'rtpengine' }),
      [ECHO]: plainCalls('echoInC'),
    },
    targets: [
      callRatio("On one port, CPU over the echo's", 'usPerCallSecond', ONE_PORT, ECHO, '<=', 1.75),
      target('On one port, kB per call', [ONE_PORT, 'kBPerCall'], undefined, '<=', 25),
      callRatio("On one port, CPU over rtpengine's", 'usPerCallSecond', ONE_PORT, RTPENGINE, '<=', 0.5),
      callRatio("With a port each, CPU over rtpengine's", 'usPerCallSecond', PORT_EACH, RTPENGINE, '<=', 1),
      target('With a port each, p99 delay in ms', [PORT_EACH, 'p99Ms'], undefined, '<=', 5),
    ],
  },
  {
    name: 'calls',
    title: '1,000 calls with ECN, RFC 8888 and breakers on one port, against a bare echo',
    isLinuxOnly: true,
    rounds: 3,
    sides: { [OURS]: calls('sessions', 1000), [ECHO]: calls('echoInC', 1000) },
    targets: [
      callRatio("CPU over the echo's", 'usPerCallSecond', OURS, ECHO, '<=', 2.2),
      target('kB per call', [OURS, 'kBPerCall'], undefined, '<=', 25),
      never('Packets lost', [OURS, 'lost']),
      never('Packets unmarked', [OURS, 'unmarked']),
      never('Calls without ECN, feedback or breakers at work', [OURS, 'unhealthy']),
    ],
  },
  {
    name: 'overload',
    title: 'As many of those calls as fit, and twice and four times as many',
    isLinuxOnly: true,
    rounds: 3,
    sides: {
      [FITTING]: overload(CALLS_THAT_FIT),
      [TWICE]: overload(2 * CALLS_THAT_FIT),
      [FOUR_TIMES]: overload(4 * CALLS_THAT_FIT),
    },
    targets: [TWICE, FOUR_TIMES].flatMap((side) => [
      // The peak is at one of the smaller loads.
      ...[FITTING, TWICE]
        .filter((other) => other !== side)
        .map((other) =>
          callRatio(`${side}: packets a second over ${other}'s`, 'packetsPerSecond', side, other, '>=', 0.9),
        ),
      never(`${side}: calls stopped`, [side, 'stopped']),
      never(`${side}: calls without ECN, feedback or breakers`, [side, 'unhealthy']),
    ]),
  },
  {
    name: 'video',
    title: 'Ten video calls of 2.6 Mbit/s under rate control, both ends together',
    rounds: 3,
    sides: {
      [OURS]: video('sessions'),
      [OURS_SRTP]: video('sessions', { hasSrtp: true }),
      werift: video('werift'),
      'the cipher alone': video('cipher'),
    },
    targets: [
      callRatio("With SRTP, CPU over werift's", 'megabitsPerCore', 'werift', OURS_SRTP, '<=', 0.5),
      callRatio("The cipher's CPU over werift's", 'megabitsPerCore', 'werift', 'the cipher alone'),
    ],
  },
  {
    name: 'sessions',
    title: 'The same calls with no socket, in virtual time',
    sides: {
      'ecn-rtp 20': { workload: 'sessions', calls: 20, count: 600_000 },
      [OURS_400]: { workload: 'sessions', calls: 400, count: 600_000 },
      [OURS_4000]: { workload: 'sessions', calls: 4000, count: 600_000 },
    },
    targets: [callRatio('CPU per call, 4,000 over 400', 'usPerCallSecond', OURS_4000, OURS_400, '<=', FLAT)],
  },
  {
    name: 'idle',
    title: '4,000 calls that have a stream and exchange reports, but carry no media',
    isLinuxOnly: true,
    rounds: 3,
    sides: { [OURS]: { ...calls('sessions', 4000), isIdle: true, warmUpSeconds: 1 } },
    targets: [target('kB per call', [OURS, 'kBPerCall'], undefined, '<=', 25)],
  },
];
