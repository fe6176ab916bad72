import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { createNetwork, NAMESPACE_NEEDS, PATHS } from '../support/namespace.js';
import { describeWith } from '../support/prerequisite.js';
import { hosts, PORT, startPeer } from './ecn-support.js';

/** Runs the two commands across a path until the sender has said `pattern`, and gives both results. */
async function call(pattern, { family, path, init, feedback }) {
  const [near, far] = hosts(2);
  far.setPath(PATHS[path]);
  const recv = far.cli('recv', '--port', PORT, '--host', far[family], '--feedback', feedback, '--json');
  await recv.waitFor(/listening/);
  const target = family === 'ipv6' ? `[${far.ipv6}]:${PORT}` : `${far.ipv4}:${PORT}`;
  const send = near.cli(
    'send',
    target,
    '--controller',
    'fixed',
    '--init',
    init,
    '--feedback',
    feedback,
    '--json',
  );
  await send.waitFor(pattern);
  await recv.waitFor(/receiving/);
  return { sent: (await send.stop()).json(), received: (await recv.stop()).json().streams[0] };
}

describeWith(NAMESPACE_NEEDS, 'ECN between two hosts', () => {
  describe.each([
    { family: 'ipv4', feedback: 'ccfb' },
    { family: 'ipv6', feedback: 'ecn' },
  ])('over $family with $feedback', ({ family, feedback }) => {
    it('comes on over a clean path', async () => {
      const { sent, received } = await call(/ECN (active|failed)/, {
        family,
        feedback,
        path: 'clean',
        init: 'rtp',
      });
      expect(sent).toMatchObject({ stoppedBy: null, ecn: { state: 'active', reason: null } });
      expect(received).toMatchObject({ ect1: 0, ce: 0 });
      expect(received.ect0).toBeGreaterThan(0);
    });

    it.each([
      ['clearsMarks', 'rtp', 'cleared', 'notEct'],
      ['dropsMarked', 'rtp', 'dropped', 'notEct'],
      ['dropsMarked', 'leap', 'dropped', 'notEct'],
      ['dropsHalfOfMarked', 'rtp', 'dropped', 'ect0'],
      ['swapsEct', 'leap', 'remarked', 'ect1'],
      ['setsCeOnAll', 'rtp', 'all-ce', 'ce'],
    ])('on a path that %s, started by %s, fails as %s', async (path, init, reason, arriving) => {
      const { sent, received } = await call(/ECN failed/, { family, feedback, path, init });
      expect(sent).toMatchObject({ stoppedBy: null, ecn: { state: 'failed', reason } });
      expect(received[arriving]).toBeGreaterThan(0);
    });

    it('starts by signed STUN, sees CE, and goes on unmarked after a change of route', async () => {
      const [near, far] = hosts(2);
      const end = (local, remote, sends) => {
        const ice = {
          localUfrag: local.ipv4,
          localPassword: local.namespace,
          remoteUfrag: remote.ipv4,
          remotePassword: remote.namespace,
        };
        const addresses = { local: { port: PORT }, remote: { address: remote[family], port: PORT } };
        return startPeer(local, { ...addresses, feedback, ecn: { method: 'ice', ice }, sends });
      };
      const receiver = await end(far, near, false);
      const sender = await end(near, far, true);
      await receiver.waitFor(/steady 2/);
      far.setPath(PATHS.setsCeOnEveryTenth);
      await receiver.waitFor(/congested/);
      far.setPath(PATHS.clearsMarks);
      await sender.waitFor(/ecn failed/);
      far.setPath(PATHS.dropsMarked);
      await receiver.waitFor(/congested.*steady 0/s);
      expect((await sender.stop()).stdout).toBe('ready\necn active null\necn failed cleared\n');
    });
  });

  it('leaves no namespace and no program behind', async () => {
    const network = createNetwork(2);
    const [{ namespace, run }] = network.hosts;
    const ours = () =>
      `${execFileSync('ip', ['netns', 'list'])}`.split(namespace.replace(/-1$/, '')).length - 1;
    const program = run('sleep', 600);
    const before = ours();
    await network.close();
    expect([before, ours(), (await program.ended).status]).toEqual([3, 0, null]);
  });
});
