import { defineConfig } from 'vitest/config';

// Checks of the tarball that `npm run release` has made. They are not named *.test.ts, so no other suite runs them.
export default defineConfig({
  test: { include: ['test/package/release/*.check.ts'], testTimeout: 900_000, hookTimeout: 300_000 },
});
