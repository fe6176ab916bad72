import { readdirSync, readFileSync } from 'node:fs';
import v8 from 'node:v8';

const PARTS = 8;

/** User and system time of all the process's threads, the garbage collector's included. */
export function cpuNs() {
  const { user, system } = process.cpuUsage();
  return (user + system) * 1e3;
}

/** The same for another process, on Linux. */
export function cpuNsOf(pid) {
  const tasks = `/proc/${pid}/task`;
  const nsOf = (task) => Number.parseInt(readFileSync(`${tasks}/${task}/schedstat`, 'utf8'), 10);
  return readdirSync(tasks).reduce((sum, task) => sum + nsOf(task), 0);
}

/** What `work` takes from the JavaScript heap, freed since or not. The contents of Buffers lie outside it. */
async function allocatedBytes(work) {
  const profiler = new v8.GCProfiler();
  profiler.start();
  const before = v8.getHeapStatistics().used_heap_size;
  await work();
  let bytes = v8.getHeapStatistics().used_heap_size - before;
  for (const { beforeGC, afterGC } of profiler.stop().statistics)
    bytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  return bytes;
}

/**
 * `run(n)` does at least `n` items, checks them, and returns how many it did. Warming up, timing and counting
 * allocation are passes of their own, so that none disturbs another.
 */
export async function measure(run, count) {
  // As long as the timed pass: the compiler's threads would count as CPU time.
  for (let i = 0; i < PARTS; i++) await run(count / PARTS);
  const startNs = cpuNs();
  let done = await run(count);
  const ns = (cpuNs() - startNs) / done;
  const bytes = await allocatedBytes(async () => {
    done = await run(count / PARTS);
  });
  return { ns, allocatedBytes: bytes / done };
}
