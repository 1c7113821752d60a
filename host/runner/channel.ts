import { writeSync } from "node:fs";
import { toFrame } from "../common/frames";
import { OUTPUT_FD, type FromRunner } from "../common/messages";

/** An exit would wait for the watchdog's thread, which is blocked for good. */
export function die(): never {
  process.kill(process.pid, "SIGKILL");
  throw new Error("Unreachable.");
}

/** It blocks until the app has room, so nothing piles up here, and nothing is lost if the runner is killed next. */
export function send(message: FromRunner): void {
  const frame = toFrame(message);
  try {
    for (let sent = 0; sent < frame.length;) sent += writeSync(OUTPUT_FD, frame, sent);
  } catch (error) {
    // A stack overflow can strike anywhere, and is the script's doing.
    if (error instanceof RangeError) throw error;
    die();
  }
}
