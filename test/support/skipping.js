import { beforeEach } from "vitest";

/** Skips the tests that have a part of their title listed under some reason. */
export function skipFor(reasons) {
  beforeEach(({ task, skip }) => {
    for (const [reason, parts] of Object.entries(reasons))
      skip(
        parts.some((part) => task.name.includes(part)),
        reason,
      );
  });
}
