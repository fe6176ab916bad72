// werift does SDP, ICE and DTLS. Once it has the keys, an ecn-rtp session does RTP and RTCP on the same socket.
// This reaches into werift, and is written for version 0.24.4.

import dgram from 'node:dgram';
import { syncBuiltinESMExports } from 'node:module';
import { createSocket, Scream, Session } from 'ecn-rtp';
import { RTCPeerConnection, useVP8 } from 'werift';
import { srtpHooks } from '../srtp.mjs';
import { CLOCK_RATE, sendTestCard } from './test-card.mjs';

// werift has no option for its socket.
dgram.createSocket = createSocket;
syncBuiltinESMExports();

const LOOPBACK = '127.0.0.1';
const MAX_BITS_PER_SECOND = 2_500_000;

/** Answers an offer of one video track. `call.session` is there once the browser has connected. */
export async function answerCall(offer, paths) {
  const connection = new RTCPeerConnection({
    bundlePolicy: 'max-bundle',
    codecs: { audio: [], video: [useVP8()] },
    iceLite: true,
    iceServers: [],
    // One candidate, on loopback, and no answer to checks from anywhere else.
    iceUseIpv4: false,
    iceUseIpv6: false,
    iceAdditionalHostAddresses: [LOOPBACK],
    iceInterfaceAddresses: { udp4: LOOPBACK },
    iceFilterStunResponse: (_message, [address]) => address === LOOPBACK,
  });
  const call = {
    close() {
      call.session?.close();
      return connection.close();
    },
  };
  connection.connectionStateChange.subscribe((state) => {
    if (state === 'connected') call.session ??= startMedia(connection, paths);
  });

  try {
    // An ICE-lite agent learns the browser's address from its checks, and so need look up no mDNS name.
    await connection.setRemoteDescription({
      type: 'offer',
      sdp: offer.replace(/^a=candidate:.*\r?\n/gm, ''),
    });
    const [video, ...others] = connection.getTransceivers();
    if (video?.kind !== 'video' || others.length > 0) throw new Error('Offer one video track');
    video.setDirection('sendrecv');
    // werift falls back on a public STUN server even when it is given none.
    for (const transport of connection.iceTransports) transport.connection.stunServer = undefined;
    await connection.setLocalDescription(await connection.createAnswer());
  } catch (error) {
    await call.close();
    throw error;
  }
  call.answer = connection.localDescription.sdp;
  return call;
}

function startMedia(connection, { up, down }) {
  const [dtls] = connection.dtlsTransports;
  const [{ sender }] = connection.getTransceivers();
  const ice = dtls.iceTransport.connection;
  const { socket } = ice.nominated.protocol.transport;

  const transport = {
    ecnMode: socket.ecnMode,
    send(datagram, ecn) {
      const [address, port] = ice.nominated?.remoteAddr ?? [];
      if (port) down.carry(ecn, (mark) => socket.sendMarked(mark, Buffer.from(datagram), port, address));
    },
  };
  const session = new Session(transport, {
    ssrc: sender.ssrc,
    cname: connection.cname,
    controller: new Scream({ maxBitsPerSecond: MAX_BITS_PER_SECOND }),
    srtp: srtpHooks(dtls.srtp.config),
  });

  // From here on the session sees each datagram first, and hands STUN and DTLS back to werift.
  const [toWerift] = socket.listeners('message');
  socket.off('message', toWerift);
  socket.on('message', (datagram, info) =>
    up.carry(info.ecn, (ecn) => session.receive(datagram, { ...info, ecn })),
  );
  session.on('datagram', toWerift);

  const stream = session.addStream({ payloadType: sender.codec.payloadType, clockRate: CLOCK_RATE });
  session.once('close', sendTestCard(stream));
  return session;
}
