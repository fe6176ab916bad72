import { expect, it } from 'vitest';
import { NAMESPACE_NEEDS, PATHS } from '../support/namespace.js';
import { describeWith, hasCommand } from '../support/prerequisite.js';
import { hosts, PORT, startPeer } from './ecn-support.js';

const FIELDS = {
  protocol: '_ws.col.Protocol',
  ecn4: 'ip.dsfield.ecn',
  ecn6: 'ipv6.tclass.ecn',
  stunType: 'stun.type',
  attributes: 'stun.att.type',
  crc: 'stun.att.crc32.status',
  mapped4: 'stun.att.ipv4',
  mapped6: 'stun.att.ipv6',
  types: 'rtcp.pt',
  formats: 'rtcp.rtpfb.fmt',
  blocks: 'rtcp.xr.bt',
  isLengthRight: 'rtcp.length_check',
  malformed: '_ws.malformed',
  complaint: '_ws.expert.message',
};
const SIGNED = { localUfrag: 'same', localPassword: 'same', remoteUfrag: 'same', remotePassword: 'same' };

describeWith({ ...NAMESPACE_NEEDS, tshark: hasCommand('tshark') }, 'tshark', () => {
  it.each([
    { family: 'ipv4', feedback: 'ecn', format: '8', ice: SIGNED },
    { family: 'ipv6', feedback: 'ccfb', format: '11', ice: undefined },
  ])('decodes our STUN and RTCP over $family with $feedback', async ({ family, feedback, format, ice }) => {
    const [near, far] = hosts(2);
    far.setPath(PATHS.setsCeOnEveryTenth);
    const fields = Object.values(FIELDS).flatMap((field) => ['-e', field]);
    const decoding = ['-d', `udp.port==${PORT},rtp`, '-o', 'rtp.version0_type:STUN packets'];
    const tshark = near.run(
      'tshark',
      '-i',
      'eth0',
      '-f',
      'udp',
      '-l',
      '-n',
      ...decoding,
      '-T',
      'fields',
      ...fields,
    );
    await tshark.waitFor(/Capture started/);

    const end = (local, remote, sends) => {
      const addresses = { local: { port: PORT }, remote: { address: remote[family], port: PORT } };
      return startPeer(local, { ...addresses, feedback, ecn: { method: 'ice', ice, nonce: true }, sends });
    };
    await end(far, near, false);
    const sender = await end(near, far, true);
    await tshark.waitFor(/\t13,254\t/);
    await sender.stop();
    await tshark.waitFor(/,203\t/);

    const names = Object.keys(FIELDS);
    const lines = (await tshark.stop()).stdout.split('\n').slice(0, -1);
    const packets = lines.map((line) =>
      Object.fromEntries(line.split('\t').map((value, i) => [names[i], value])),
    );
    const seen = (among, name) => new Set(among.map((packet) => packet[name]));
    const [ecn, mapped] = family === 'ipv4' ? ['ecn4', 'mapped4'] : ['ecn6', 'mapped6'];
    expect(seen(packets, 'protocol')).toEqual(new Set(['RTP', 'RTCP', 'STUN']));
    expect(packets.filter(({ malformed, complaint }) => malformed || complaint)).toEqual([]);

    const [request, response] = ['0x0001', '0x0101'].map((type) =>
      packets.find(({ stunType }) => stunType === type),
    );
    const signature = ice ? '0x0008,' : '';
    expect(request).toMatchObject({
      [ecn]: '2',
      crc: '1',
      attributes: `${ice ? '0x0006,0x802d' : '0x802d,0x8022'},${signature}0x8028`,
    });
    expect(response).toMatchObject({
      [ecn]: '0',
      crc: '1',
      [mapped]: near[family],
      attributes: `0x0020,0x802d,${signature}0x8028`,
    });

    const rtcp = packets.filter(({ protocol }) => protocol === 'RTCP');
    expect(seen(rtcp, ecn)).toEqual(new Set(['0']));
    expect(seen(rtcp, 'isLengthRight')).toEqual(new Set(['1']));
    expect(seen(rtcp, 'formats')).toContain(format);
  });
});
