import type * as Fs from "node:fs";
import { Worker } from "node:worker_threads";
import { LIFELINE_FD } from "../common/messages";

/** Runs as source text in a thread of its own, so it may use nothing from around it. */
function watch(fs: typeof Fs, fd: number, cancelled: Int32Array): void {
  const serial = new Int32Array(1);
  try {
    while (fs.readSync(fd, serial, 0, 4, null) > 0) Atomics.store(cancelled, 0, serial[0]);
  } finally {
    process.kill(process.pid, "SIGKILL");
  }
}

/**
 * Starts a thread that listens to the app even while a script never yields. When the app's end of the lifeline closes,
 * however the app ended, it kills the runner. The result tells whether the app has cancelled a job.
 */
export function startWatchdog(): (serial: number) => boolean {
  const cancelled = new Int32Array(new SharedArrayBuffer(4));
  const source = `(${watch})(require("node:fs"), ${LIFELINE_FD}, require("node:worker_threads").workerData)`;
  new Worker(source, { eval: true, workerData: cancelled, stdout: true, stderr: true, execArgv: [] });
  return (serial) => Atomics.load(cancelled, 0) === serial;
}
