import { expect, it } from 'vitest';
import { NAMESPACE_NEEDS, PATHS } from '../support/namespace.js';
import { describeWith } from '../support/prerequisite.js';
import { hosts, PORT, startPeer } from './ecn-support.js';

describeWith(NAMESPACE_NEEDS, 'ECN in a group of three receivers', () => {
  it.each([
    ['233.252.0.1', 'clearsMarks', 'cleared'],
    ['ff0e::db8:0:1', 'dropsMarked', 'dropped'],
  ])(
    'at %s starts, stops for one whose path %s, and returns when it leaves',
    async (address, path, reason) => {
      const [source, ...others] = hosts(4);
      const options = { remote: { address, port: PORT }, reportIntervalMs: 300 };
      const receivers = await Promise.all(others.map((host) => startPeer(host, options)));
      const [calm, congested, broken] = receivers;
      const sender = await startPeer(source, { ...options, sends: true });
      await Promise.all(receivers.map((receiver) => receiver.waitFor(/steady 2/)));

      others[1].setPath(PATHS.setsCeOnEveryTenth);
      await congested.waitFor(/congested/);

      others[2].setPath(PATHS[path]);
      await sender.waitFor(/ecn failed/);
      await Promise.all(receivers.map((receiver) => receiver.waitFor(/steady 2.*steady 0/s)));

      await broken.stop();
      await calm.waitFor(/steady 2.*steady 0.*steady 2/s);
      expect((await sender.stop()).stdout.split('\n').slice(1, -1)).toEqual([
        'ecn active null',
        `ecn failed ${reason}`,
        `ecn probing ${reason}`,
        'ecn active null',
      ]);
      expect((await calm.stop()).stdout).not.toContain('congested');
    },
  );
});
