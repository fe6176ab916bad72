import { expect, it } from 'vitest';
import { createNetwork, NAMESPACE_NEEDS, PATHS } from '../support/namespace.js';
import { describeWith } from '../support/prerequisite.js';

const PORT = 5004;
const VERDICTS = {
  clean: 'carries-ecn',
  clearsMarks: 'cleared',
  dropsMarked: 'dropped',
  dropsHalfOfMarked: 'dropped',
  swapsEct: 'remarked',
  setsCeOnAll: 'all-ce',
  setsCeOnMarked: 'all-ce',
  setsCeOnEveryTenth: 'carries-ecn',
  dropsAll: 'no-answer',
};

async function probeThrough(rules, family, onTestFinished) {
  const network = createNetwork();
  onTestFinished(network.close);
  const [near, far] = network.hosts;
  far.setPath(rules);
  await far.cli('recv', '--port', PORT, '--host', far[family]).waitFor(/listening/);
  const host = family === 'ipv6' ? `[${far.ipv6}]` : far.ipv4;
  return near.cli('probe', `${host}:${PORT}`, '--json').ended;
}

describeWith(NAMESPACE_NEEDS, 'probe across a real path', () => {
  const cases = Object.keys(PATHS).flatMap((name) => ['ipv4', 'ipv6'].map((family) => [name, family]));
  it.concurrent.for(cases)('%s over %s', async ([name, family], { onTestFinished }) => {
    const { status, json } = await probeThrough(PATHS[name], family, onTestFinished);
    expect(json().verdict).toBe(VERDICTS[name]);
    expect(status).toBe(name === 'dropsAll' ? 1 : 0);
  });

  it.concurrent.for([
    ['ip dscp set cs0', 'cleared'],
    ['ip dscp ef ip dscp set af41', 'changed'],
    ['ip dscp ef drop', 'dropped'],
  ])('tells a fault of the DSCP from one of ECN: %s', async ([rule, outcome], { onTestFinished }) => {
    const { json } = await probeThrough([rule], 'ipv4', onTestFinished);
    expect(json()).toMatchObject({ verdict: 'carries-ecn', dscp: { outcome } });
  });
});
