import { Session } from 'node:inspector';

/**
 * Counts the functions and blocks of src/ that run, by V8's own coverage counters, so that no figure depends on the
 * machine. It leaves out the addon and the loops inside V8's built-in functions. Call it before the library is loaded.
 */
export function startCountingSteps() {
  const inspector = new Session();
  inspector.connect();
  inspector.post('Profiler.enable');
  inspector.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  function take() {
    let steps = 0;
    inspector.post('Profiler.takePreciseCoverage', (_, { result }) => {
      for (const { functions } of result.filter(({ url }) => /\/src\/.*\.ts$/.test(url)))
        for (const { ranges } of functions) for (const { count } of ranges) steps += count;
    });
    return steps;
  }
  return async (work) => {
    take();
    await work();
    return take();
  };
}
