/** The platforms on which a script can be kept inside a directory. */
import { invalidPolicy } from "./errors";

/**
 * The resolver gives the system one name at a time, and relies on two things: only "/" separates names, and a link can
 * be left unfollowed. On Windows, `..\a` and `C:\a` would each pass for one name. A platform that is not listed is refused.
 */
const CONFINED: readonly string[] = ["linux", "android", "darwin", "freebsd", "openbsd", "netbsd", "sunos", "aix"];

/** `what` names the directory that was asked for, at the start of a sentence. */
export function refuseUnconfinedPlatform(what: string): void {
  if (CONFINED.includes(process.platform)) return;
  const platform = process.platform === "win32" ? "Windows" : process.platform;
  throw invalidPolicy(
    `${what} is refused, because fluentbox cannot keep a script inside a directory on ${platform}. Run the app on Linux (WSL will do) or macOS, or give the script its data through input and host functions.`,
  );
}
