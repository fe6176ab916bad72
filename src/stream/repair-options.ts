import { checkInteger, checkOneOf, invalidArgument } from '../errors.js';
import { DEFAULT_TRANSPORT_CC_ID } from '../wire/transport-number.js';

export interface RepairOptions {
  /** The types that are asked for and sent again. By default all. */
  payloadTypes?: readonly number[];
  /** For each media type, that of its retransmissions (RFC 4588). Without one, a packet is sent again as it was. */
  rtxPayloadTypes?: Record<number, number>;
  /**
   * For each media SSRC of either end, that of its retransmissions. If this is given, a stream of ours that it
   * leaves out uses no RTX. If not, ours are random and the peer's are found from our requests.
   */
  rtxSsrcs?: Record<number, number>;
}

export interface TransportCcOptions {
  /** Of the header extension, as `a=extmap` agreed it. Default 3. */
  id?: number;
  /** The types whose packets we number. By default all. */
  payloadTypes?: readonly number[];
}

function checkPayloadTypes(name: string, types: readonly number[] | undefined): void {
  if (types !== undefined && !Array.isArray(types)) throw invalidArgument(name, 'an array', types);
  for (const type of types ?? []) checkInteger(`each of ${name}`, type, 0, 127);
}

function checkPairs(name: string, pairs: Record<number, number> | undefined, max: number): void {
  for (const each of Object.entries(pairs ?? {}).flatMap(([key, value]) => [Number(key), value]))
    checkInteger(`each key and value of ${name}`, each, 0, max);
}

export function checkRepair(repair: RepairOptions | boolean | undefined): RepairOptions | undefined {
  if (typeof repair !== 'object' || repair === null)
    return checkOneOf('repair, if it is no object,', repair ?? false, [true, false]) ? {} : undefined;
  checkPayloadTypes('repair.payloadTypes', repair.payloadTypes);
  checkPairs('repair.rtxPayloadTypes', repair.rtxPayloadTypes, 127);
  checkPairs('repair.rtxSsrcs', repair.rtxSsrcs, 0xffffffff);
  return { ...repair, rtxSsrcs: repair.rtxSsrcs && { ...repair.rtxSsrcs } };
}

export function checkTransportCc({
  id,
  payloadTypes,
}: TransportCcOptions): TransportCcOptions & { id: number } {
  checkPayloadTypes('transportCc.payloadTypes', payloadTypes);
  return { id: checkInteger('transportCc.id', id ?? DEFAULT_TRANSPORT_CC_ID, 1, 0xff), payloadTypes };
}

/** Whether options that may name their payload types apply to this one. */
export const covers = (
  options: Pick<RepairOptions, 'payloadTypes'> | undefined,
  payloadType: number,
): boolean => options !== undefined && (options.payloadTypes?.includes(payloadType) ?? true);
