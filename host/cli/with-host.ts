import { createHost, type Host, type HostOptions } from "../app/host";
import { escapeText } from "../common/escape";
import { tell } from "./terminal";

/** Gives `work` a host, and a signal that fires at Ctrl-C or SIGTERM. A second one ends the command at once. */
export async function withHost(
  options: HostOptions,
  work: (host: Host, signal: AbortSignal) => Promise<number | void>,
): Promise<void> {
  const host = createHost({ runners: 1, ...options });
  // Node would show its process id, and advice for programmers.
  process.removeAllListeners("warning").on("warning", ({ message }) => tell(escapeText(message)));
  const controller = new AbortController();
  const stop = (): void => (controller.signal.aborted ? process.exit(1) : controller.abort());
  process.on("SIGINT", stop).on("SIGTERM", stop);
  try {
    process.exitCode = (await work(host, controller.signal)) ?? 0;
  } finally {
    await host.close();
  }
}

export const untilAborted = (signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve())));
