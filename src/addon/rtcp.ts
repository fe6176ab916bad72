/** The addon's RTCP parser. */
export type RtcpAddon = object;
