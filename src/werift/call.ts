import { EventEmitter } from 'node:events';
import type { RTCDtlsTransport, RTCPeerConnection, RTCRtpTransceiver } from 'werift';
import { Session } from '../driver/session.js';
import { checkOneOf, codedError } from '../errors.js';
import {
  type Description,
  FIRST_DYNAMIC_TYPE,
  MAX_PAYLOAD_TYPE,
  readDescription,
} from '../sdp/description.js';
import {
  answerEcn,
  offerEcnAgain,
  type SdpEcnOptions,
  type SdpSessionOptions,
  sessionOptionsFromSdp,
} from '../sdp/index.js';
import type { Direction, SessionOptions } from '../session/options.js';
import { createSocket } from '../socket/index.js';
import { decodeFeedback, parseRtcp } from '../wire/rtcp/index.js';
import { loadWerift } from './load.js';
import { checkAddresses, MediaPath, type SocketFactory } from './media-path.js';
import { mendRenegotiation } from './renegotiation.js';
import { type Codecs, forWerift, fromWerift, readRemote, refusedByWerift, rejectedIn } from './sdp.js';
import { Track } from './track.js';

const SDP_OPTIONS: SdpEcnOptions = { reducedSize: true, rtcpMux: true, repair: true, rtx: true };

export interface CallOptions
  extends Pick<SessionOptions, 'controller' | 'breakers' | 'latencyMs' | 'maxQueueMs'> {
  /**
   * The configuration of werift's `RTCPeerConnection`, such as `iceServers`, `iceLite` and `codecs`. It has no ICE
   * server unless you name one, and always bundles. The default codecs are Opus, PCMU and VP8.
   */
  werift?: ConstructorParameters<typeof RTCPeerConnection>[0];
  /** The options for our offers and answers. */
  sdp?: SdpEcnOptions;
  /** Makes the call's sockets, which are not yet bound. By default `createSocket`. */
  createSocket?: SocketFactory;
}

export interface CallEvents {
  /** An offer and answer have agreed on a new track. */
  track: [track: Track];
  /** Media can flow from now on. */
  connect: [];
  /** With an error if the connection failed. */
  close: [error: Error | undefined];
}

const closedError = (): Error => codedError('ERR_SESSION_CLOSED', 'The call is closed; create a new one');

/** A WebRTC call. werift does ICE, DTLS and data channels, and a session does all that is RTP or RTCP. */
export class Call extends EventEmitter<CallEvents> {
  /**
   * werift's connection, for data channels, trickled candidates and its states. Do not set its descriptions yourself:
   * offers and answers go through the call.
   */
  readonly connection: RTCPeerConnection;
  /** The call's session, for its statistics and events. Undefined until the first offer has its answer. */
  session: Session | undefined;
  /** The kind of feedback that was agreed. */
  feedback: SessionOptions['feedback'];

  readonly #options: CallOptions;
  readonly #codecs: Codecs;
  /** What ends each step that is waiting or under way. */
  readonly #aborts = new Set<(error: Error) => void>();
  readonly #tracks = new Map<RTCRtpTransceiver, Track>();
  #bySsrc = new Map<number, Track>();
  #path: MediaPath | undefined;
  #offer: string | undefined;
  /** The latest that was agreed. */
  #answer: Description | undefined;
  #lastStep: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(options: CallOptions) {
    super();
    this.#options = options;
    const { RTCPeerConnection, useOPUS, usePCMU, useVP8 } = loadWerift();
    // werift would drop its default for a kind that the configuration leaves out.
    const codecs = { audio: [useOPUS(), usePCMU()], video: [useVP8()], ...options.werift?.codecs };
    this.#codecs = codecs;
    const { iceServers = [] } = options.werift ?? {};
    this.connection = new RTCPeerConnection({
      ...options.werift,
      codecs,
      iceServers,
      bundlePolicy: 'max-bundle',
    });
    // werift would put a new transceiver in the place of any inactive one that has not sent.
    this.connection.onTransceiverAdded.subscribe((transceiver) => {
      transceiver.usedForSender = true;
    });
    this.connection.connectionStateChange.subscribe((state) => {
      if (state === 'closed') void this.close();
      if (state === 'failed') void this.#close(codedError('ERR_CALL_FAILED', 'ICE or DTLS has failed'));
    });
  }

  get tracks(): Track[] {
    return this.connection.getTransceivers().map((transceiver) => this.#trackOf(transceiver));
  }

  /**
   * Adds a track to the next offer, 'sendrecv' by default. In an answer it takes a section of its kind, and the other
   * sections get 'sendrecv' tracks.
   */
  addTrack(kind: 'audio' | 'video', direction: Direction = 'sendrecv'): Track {
    checkOneOf('kind', kind, ['audio', 'video']);
    return this.#trackOf(this.connection.addTransceiver(kind, { direction }));
  }

  /** Gives our offer, with its candidates. Pass the peer's answer to `accept`. */
  offer(): Promise<string> {
    return this.#inTurn(async () => {
      const earlier = this.#answer;
      if (earlier) this.#numberNewCodecs(earlier);
      const sdp = await this.#describe(await this.connection.createOffer(), earlier);
      this.#offer = offerEcnAgain(sdp, earlier, this.#sdpOptions);
      return this.#offer;
    });
  }

  /** Takes the peer's answer to our offer. */
  accept(answer: string): Promise<void> {
    return this.#inTurn(async () => {
      const offer = this.#offer;
      if (offer === undefined)
        throw codedError('ERR_NO_OFFER', 'No offer waits for its answer; call offer first');
      const description = readRemote('answer', answer, this.#codecs);
      // Before werift takes it, so that the offer can still have a better answer.
      const sections = this.#sectionsOf(offer, answer, 'offerer');
      await this.#takeRemote('answer', description);
      this.#offer = undefined;
      this.#agree(sections, description);
    });
  }

  /** Takes the peer's offer, and gives our answer, with its candidates. It withdraws any offer of ours. */
  answer(offer: string): Promise<string> {
    return this.#inTurn(async () => {
      const description = readRemote('offer', offer, this.#codecs);
      this.#forgetRecycled(description);
      const before = new Set(this.connection.getTransceivers());
      const added = () => this.connection.getTransceivers().filter((it) => !before.has(it));
      this.#offer = undefined;
      await this.#takeRemote('offer', description).catch((error) => {
        for (const transceiver of added()) this.#forget(transceiver);
        throw error;
      });
      for (const transceiver of added()) transceiver.setDirection('sendrecv');
      const sdp = await this.#describe(await this.connection.createAnswer(), description);
      const answer = answerEcn(offer, sdp, this.#sdpOptions);
      this.#agree(this.#sectionsOf(offer, answer, 'answerer'), readDescription('answer', answer));
      return answer;
    });
  }

  /** Ends the call. Closing twice is harmless. */
  close(): Promise<void> {
    return this.#close(undefined);
  }

  #close(error: Error | undefined): Promise<void> {
    for (const abort of this.#aborts) abort(error ?? closedError());
    this.#closing ??= Promise.resolve().then(async () => {
      this.session?.close();
      await this.connection.close();
      this.emit('close', error);
    });
    return this.#closing;
  }

  #checkOpen(): void {
    if (this.#closing) throw closedError();
  }

  /** werift's steps must not overlap, and some never settle once it is closed. */
  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      this.#aborts.add(reject);
      this.#lastStep = this.#lastStep
        .then(() => {
          this.#checkOpen();
          this.#path?.rememberPair();
          return step();
        })
        .then(resolve, reject)
        .finally(() => this.#aborts.delete(reject));
    });
  }

  /** A session keeps its kind of feedback, so no later exchange may agree on another. */
  get #sdpOptions(): SdpEcnOptions {
    const { feedback } = this;
    const kept = feedback && { feedback: feedback === 'none' ? [] : [feedback] };
    return { ...SDP_OPTIONS, ...this.#options.sdp, ...kept };
  }

  /** werift numbers a new track's codecs by its configuration, though the peer may have given those numbers to others. */
  #numberNewCodecs({ sections }: Description): void {
    const transceivers = this.connection.getTransceivers();
    const used = new Set(sections.flatMap(({ payloadTypes }) => payloadTypes));
    const { RTCRtpCodecParameters } = loadWerift();
    for (const transceiver of transceivers.filter(({ codecs }) => codecs.length === 0)) {
      const like = transceivers.find(({ kind, codecs }) => kind === transceiver.kind && codecs.length > 0);
      const configured = this.connection.getConfiguration().codecs[transceiver.kind as Track['kind']] ?? [];
      transceiver.codecs =
        like?.codecs ??
        configured.map((codec) => {
          let { payloadType } = codec;
          if (used.has(payloadType)) payloadType = FIRST_DYNAMIC_TYPE;
          while (used.has(payloadType) && payloadType < MAX_PAYLOAD_TYPE) payloadType++;
          used.add(payloadType);
          return new RTCRtpCodecParameters({ ...codec, payloadType });
        });
    }
  }

  /** A browser gives a rejected section's place to a new track, under a new mid (RFC 8829 §5.2.2). */
  #forgetRecycled({ sections }: Description): void {
    const rejected = this.#answer && rejectedIn(this.#answer);
    for (const transceiver of [...this.connection.getTransceivers()]) {
      const { mid } = transceiver;
      if (mid && rejected?.has(mid) && !sections.some((it) => it.mid === mid)) this.#forget(transceiver);
    }
  }

  /** werift has no method for this, but hands out its own list. */
  #forget(transceiver: RTCRtpTransceiver): void {
    const all = this.connection.getTransceivers();
    all.splice(all.indexOf(transceiver), 1);
    this.#tracks.get(transceiver)?.end();
    this.#tracks.delete(transceiver);
    transceiver.forceStop();
  }

  #trackOf(transceiver: RTCRtpTransceiver): Track {
    const track = this.#tracks.get(transceiver) ?? new Track(transceiver);
    this.#tracks.set(transceiver, track);
    return track;
  }

  async #takeRemote(type: 'offer' | 'answer', description: Description): Promise<void> {
    try {
      await this.connection.setRemoteDescription({ type, sdp: forWerift(description, this.#codecs) });
    } catch (error) {
      throw refusedByWerift(type, error);
    }
  }

  /** What `earlier` rejects stays rejected. */
  async #describe(
    description: { type: 'offer' | 'answer' | 'pranswer'; sdp: string },
    earlier: Description | undefined,
  ): Promise<string> {
    const [dtls] = this.connection.dtlsTransports;
    if (!dtls) throw codedError('ERR_NO_TRACKS', 'The call has no track and no data channel; add one first');
    // werift gathers once, so the call cannot outlive a failure in that.
    const fail = (error: Error) => {
      void this.#close(error);
      throw error;
    };
    if (!this.#path) await checkAddresses(this.#options.werift?.iceInterfaceAddresses).catch(fail);
    this.#path ??= this.#join(dtls);
    await this.connection.setLocalDescription(description);
    await this.#path.replaceSockets().catch(fail);
    return fromWerift(this.connection.localDescription?.sdp ?? '', earlier ? rejectedIn(earlier) : new Set());
  }

  #join(dtls: RTCDtlsTransport): MediaPath {
    const path = new MediaPath(dtls, this.#options.createSocket ?? ((type) => createSocket(type)));
    mendRenegotiation(this.connection, dtls);
    dtls.onStateChange.subscribe((state) => {
      if (state === 'closed') void this.close();
      if (state !== 'connected') return;
      try {
        path.takeKeys();
      } catch (error) {
        void this.#close(error as Error);
        return;
      }
      // Outside werift's own event, which would swallow what a listener throws.
      setImmediate(() => this.#closing || this.emit('connect'));
    });
    // What is written to werift's own tracks goes through the session too. The keys must have one user.
    dtls.sendRtp = async (payload, { ssrc, sequenceNumber: sequence, timestamp, marker }) => {
      const track = [...this.#tracks.values()].find(({ transceiver }) => transceiver.sender.ssrc === ssrc);
      return track?.forward({ payload, sequence, timestamp, marker }) ? payload.length : 0;
    };
    dtls.sendRtcp = async (packets) => {
      for (const packet of packets.flatMap((it) => parseRtcp(it.serialize()).packets)) {
        const message = decodeFeedback(packet);
        if (message?.type === 'pli' && !this.#closing) this.session?.requestKeyframe(message.mediaSsrc);
      }
      return undefined;
    };
    return path;
  }

  #sectionsOf(offer: string, answer: string, side: 'offerer' | 'answerer'): SdpSessionOptions[] {
    return sessionOptionsFromSdp({ offer, answer, side, mode: this.#options.sdp?.mode });
  }

  #agree(sections: SdpSessionOptions[], answer: Description): void {
    this.#checkOpen();
    this.#answer = answer;
    const [{ direction: _, ...agreed } = { direction: undefined }] = sections;
    const path = this.#path as MediaPath;
    const { tracks } = this;
    if (sections.length === 0 && !this.session) return;
    if (this.session) {
      this.session.update({ ...agreed, feedback: this.feedback });
    } else {
      const { controller, breakers, latencyMs, maxQueueMs } = this.#options;
      const ids = { ssrc: tracks[0].transceiver.sender.ssrc, cname: this.connection.cname };
      const session = new Session(path, {
        ...agreed,
        ...ids,
        controller,
        breakers,
        latencyMs,
        maxQueueMs,
        srtp: path.srtp,
      });
      session.on('rtp', (packet) => this.#bySsrc.get(packet.ssrc)?.deliver(packet));
      session.on('close', () => {
        for (const track of this.#tracks.values()) track.end();
      });
      this.session = path.session = session;
      this.feedback = sections[0].feedback;
    }
    this.#bySsrc = new Map(tracks.flatMap((track) => track.remoteSsrcs.map((ssrc) => [ssrc, track])));
    const rejected = rejectedIn(answer);
    for (const track of tracks) {
      const direction = sections.find(({ mid }) => mid === track.transceiver.mid)?.direction;
      if (rejected.has(track.transceiver.mid ?? '')) track.end();
      else if (direction && track.agree(this.session, direction.startsWith('send')))
        this.emit('track', track);
    }
  }
}

/** Makes a WebRTC call that has no tracks yet. Throws ERR_WERIFT_MISSING unless werift is installed. */
export function createCall(options: CallOptions = {}): Call {
  return new Call(options);
}
