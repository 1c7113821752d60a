/** The tests that are not run on Windows, or not under Wine, by a part of their titles. */
import { beforeEach } from "vitest";
import { UNDER_WINE } from "../support/unix.js";

const ON_WINDOWS = {
  "Windows has no modes, set-user-id, user ids or named pipes in directories": [
    "may not be written to",
    "set-user-id",
    "setExecutable(true) leaves",
    "undone to the nanosecond",
    "the disk ends as the script saw it",
    "a mode that is not usual",
    "reads only the entries of its page",
    "pipes, sockets and devices",
    "an unreadable directory",
  ],
  "Windows has no signals, and no /proc to do without": ["Ctrl-C cancels", "without /proc"],
  "A real path is no guest path there. names.test.js has those": [String.raw`\\open.txt" is refused`],
  "fluentbox makes no link on Windows, so these trees have none": [
    'fs.File("l")',
    'root.writeFile("l"',
    'a.copyTo("l")',
    "modes, times and links",
    "does not show a denied target",
    "leaves a link that has been changed",
  ],
  "Windows cannot hold the name, or counts its length in another way": [
    '"a|b',
    "name of 255 bytes",
    String.raw`filterExt(\"md\")`,
    '"é".repeat(128)',
  ],
};

const ONLY_UNDER_WINE = {
  "Wine has no alternate streams": ["the mark of the web"],
  "Wine's icacls does nothing": ["after icacls"],
  "Wine does not keep the attribute offline": ["contents are offline"],
  "Wine lists a link to a file as a file, and one to nothing not at all": [
    "a link has appeared at the destination",
    'fs.Dir("/m/in").moveTo("/s/")',
    "dangling",
    'the link "guest-path"',
    'fs.File("loop")',
    "shadowed/out",
    "walks and globs leave out what is hidden",
    'nested mounts > fs.Dir(".").files',
  ],
  "Wine tells only where a link ends, and not the way there": ['the link "out-and-back"'],
};

beforeEach(({ task, skip }) => {
  for (const [reason, parts] of Object.entries({ ...ON_WINDOWS, ...(UNDER_WINE && ONLY_UNDER_WINE) }))
    skip(
      parts.some((part) => task.fullTestName.includes(part)),
      reason,
    );
});
