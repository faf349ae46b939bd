#!/usr/bin/env node
// The `sluice` executable. It is CommonJS because it must size libuv's thread pool before anything uses the pool, and
// loading ESM uses it. All threads share the pool, which has four threads by default, and each shard's sync needs one
// without waiting.
process.env.UV_THREADPOOL_SIZE ??= String(Math.min(128, 8 + 4 * require('node:os').availableParallelism()));

void import('./main.js');
