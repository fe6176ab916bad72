import { Ecn, type EcnMethod, type EcnMode, type Ect } from '../marks.js';
import type { Block } from './description.js';
import { type Line, lineError } from './text.js';

export const METHODS: readonly EcnMethod[] = ['rtp', 'ice', 'leap'];
export const MODES: readonly EcnMode[] = ['setread', 'setonly', 'readonly'];

/** `a=ecn-capable-rtp` (RFC 6679 §6.1), less whatever we do not know. */
export interface EcnAttribute {
  methods: readonly EcnMethod[];
  mode?: EcnMode;
  ect?: Ect | 'random';
  nonce?: boolean;
}

export const canSet = (mode: string = 'setread'): boolean => mode === 'setread' || mode === 'setonly';
export const canRead = (mode: string = 'setread'): boolean => mode === 'setread' || mode === 'readonly';

/** The draft puts nothing between the name and the first method; a longer name is another attribute. */
const NAME = /^ecn-capable-rtp(?!-|[\w-]+:)\s*:?/i;
/**
 * A method, or a parameter with its value, after any mix of separators. The value is quoted with RFC 6679's
 * escapes, quoted without them as in the draft, a token, or a token after a stray space.
 */
const ITEM =
  /[\s,;]*(?:$|([^\s,;="]+)(?:\s*(=)(\s*"(?:[^"\\]|\\.)*"|\s*"[^"]*"|[^\s,;"]+|\s+[^\s,;="]+(?![^\s,;]))?)?)/y;

export function ecnLines(block: Block): Line[] {
  return block.lines.filter(({ type, value }) => type === 'a' && NAME.test(value));
}

export function readEcnAttribute(line: Line): EcnAttribute {
  const text = line.value.replace(NAME, '').toLowerCase();
  const names: string[] = [];
  const parameters = new Map<string, string>();
  for (ITEM.lastIndex = 0; ITEM.lastIndex < text.length; ) {
    const item = ITEM.exec(text);
    if (!item) throw lineError(line, 'expected methods and parameters, as in "ice,rtp ect=0; mode=setread"');
    const [, name, equals, value = ''] = item;
    if (equals) parameters.set(name, value.replaceAll('"', '').trim());
    else if (name && parameters.size === 0) names.push(name);
  }
  if (names.length === 0) throw lineError(line, 'expected a method first: rtp, ice or leap');

  const parameter = <T>(name: string, meanings: Record<string, T>): T | undefined => {
    const value = parameters.get(name);
    if (value === undefined) return undefined;
    if (Object.hasOwn(meanings, value)) return meanings[value];
    throw lineError(line, `expected ${name} to be one of ${Object.keys(meanings).join(', ')}`);
  };
  return {
    methods: [...new Set(names as EcnMethod[])].filter((name) => METHODS.includes(name)),
    mode: parameter('mode', Object.fromEntries(MODES.map((mode) => [mode, mode]))),
    ect: parameter<Ect | 'random'>('ect', { 0: Ecn.Ect0, 1: Ecn.Ect1, random: 'random' }),
    nonce: parameter('nonce', { 0: false, 1: true }),
  };
}

/** In the grammar of RFC 6679 §6.1, where the draft's nonce is an extension parameter. */
export function writeEcnAttribute({ methods, mode, ect, nonce }: EcnAttribute & { ect?: Ect }): string {
  const parameters = [`mode=${mode}`];
  if (ect !== undefined) parameters.push(`ect=${ect === Ecn.Ect1 ? 1 : 0}`);
  if (nonce !== undefined) parameters.push(`nonce=${Number(nonce)}`);
  return `a=ecn-capable-rtp: ${methods.join(',')} ${parameters.join('; ')}`;
}
