import { describe, expect, it, onTestFinished } from 'vitest';
import { createNetwork, NAMESPACE_NEEDS } from '../support/namespace.js';
import { describeWith } from '../support/prerequisite.js';

const CASES = [
  ['an IPv4 group', 'ipv4', '239.1.2.3', false],
  ['an IPv6 group', 'ipv6', 'ff15::123', false],
  ['one source of an IPv4 group', 'ipv4', '232.1.2.3', true],
  ['one source of an IPv6 group', 'ipv6', 'ff35::8000:123', true],
];

describeWith(NAMESPACE_NEEDS, 'multicast between hosts', () => {
  describe.each([
    ['node:dgram', undefined],
    ['ecn-rtp', 1],
  ])('%s', (module, ecn) => {
    it.each(CASES)('joins and leaves %s', async (_, family, group, isSourceSpecific) => {
      const network = createNetwork(3);
      onTestFinished(network.close);
      const [member, wanted, other] = network.hosts;
      const start = (host, role, ...args) => {
        const via = family === 'ipv6' ? '::%eth0' : host.ipv4;
        return host.run(
          process.execPath,
          'test/network/socket-multicast.cjs',
          role,
          module,
          group,
          via,
          ...args,
        );
      };
      const listener = start(member, 'listen', ...(isSourceSpecific ? [wanted[family]] : []));
      await listener.waitFor(/joined/);

      // The aside follows the group's datagram on one path, so once it is in, that one has come or never will.
      for (const [host, text, aside] of [
        [other, 'from other', 'next'],
        [wanted, 'from wanted', 'leave'],
        [wanted, 'from wanted, too late', 'end'],
      ]) {
        const { status, stderr } = await start(host, 'send', text, member[family], aside).ended;
        expect(status, stderr).toBe(0);
        await listener.waitFor(new RegExp(`"${aside}"`));
      }

      const lines = (await listener.stop()).stdout.trim().split('\n');
      expect(lines.map((line) => JSON.parse(line)).filter(({ text }) => text.startsWith('from'))).toEqual([
        ...(isSourceSpecific ? [] : [{ text: 'from other', address: other[family], ecn }]),
        { text: 'from wanted', address: wanted[family], ecn },
      ]);
    });
  });
});
