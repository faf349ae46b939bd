import { defineConfig } from 'vitest/config';

// Timeouts only end a hung test. No test measures speed.
const timeouts = { testTimeout: 90_000, hookTimeout: 90_000 };

const local = {
  ...timeouts,
  // Node loads the built code itself, as it does for users. That is also quicker.
  server: { deps: { external: [/\/dist\/(src|bench|demo|scripts)\//] } },
  env: {
    // These tests bring their own certificates, and reading the machine's slows the start of every process.
    NODE_EXTRA_CA_CERTS: '',
    // See src/otlp/buffer-check.ts. `npm run test:node24` sets 0, so that what users run is tested too.
    SLUICE_CHECK_BUFFERS: process.env.SLUICE_CHECK_BUFFERS ?? '1',
  },
};

/** Files that measure their process or change it for good, and so get a new one each. */
const alone = 'test/**/*.alone.test.js';

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...local,
          name: 'core',
          include: ['test/**/*.test.js'],
          exclude: ['test/{interop,chaos,overload,package}/**', alone],
          // Files share a process, since loading the product anew for each takes a quarter of the run.
          isolate: false,
        },
      },
      { test: { ...local, name: 'alone', include: [alone] } },
      { test: { ...local, name: 'faults', include: ['test/chaos/**/*.test.js'] } },
      {
        test: {
          ...local,
          name: 'overload',
          include: ['test/overload/**/*.test.js'],
          // These tests measure memory, so the gateway frees its buffers as it does for users.
          env: { ...local.env, SLUICE_CHECK_BUFFERS: '0' },
        },
      },
      { test: { ...local, name: 'interop', include: ['test/interop/**/*.test.js'] } },
      { test: { testTimeout: 600_000, hookTimeout: 600_000, name: 'package', include: ['test/package/*.test.js'] } },
    ],
  },
});
