// Prints what works here, and the error of what does not. An argument stands in for process.platform.
if (process.argv[2]) Object.defineProperty(process, 'platform', { value: process.argv[2] });
const { createSocket, offerEcn, parseRtcp } = require('ecn-rtp');

function attempt(action) {
  try {
    return action();
  } catch ({ code, message }) {
    return { code, message };
  }
}

const offer = 'v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=audio 5004 RTP/AVPF 0\r\n';
console.log(
  JSON.stringify({
    socket: attempt(() => createSocket('udp4').close().type),
    rtcp: attempt(() => parseRtcp(Uint8Array.of(0x80, 201, 0, 1, 0, 0, 0, 1)).packets[0].type),
    sdp: attempt(() => offerEcn(offer, { mode: 'setread' }).includes('a=ecn-capable-rtp:')),
  }),
);
