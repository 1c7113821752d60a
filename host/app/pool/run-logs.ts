/** The lines that a run has logged, as the app keeps them. */
import type { Log } from "../../common/api/types";
import { UNBATCHED_LINES, type FromRunner } from "../../common/protocol/messages";
import type { Holding } from "../scheduling/memory";

/** What the object for one line takes. */
const LINE_BYTES = 64;

export class RunLogs {
  readonly lines: Log[] = [];

  constructor(
    /** Counts the lines against their tenant's memory. A line that does not fit is dropped, and ends the run. */
    private readonly holding: Holding,
    private readonly onLine: (log: Log) => void,
  ) {}

  add(log: Log, bytes: number): void {
    if (this.holding.add(bytes)) this.#keep(log);
  }

  addBatch({ texts, levels }: FromRunner & { type: "logs" }, bytes: number): void {
    if (!this.holding.add(bytes + LINE_BYTES * texts.length)) return;
    let [level] = levels;
    for (const [index, text] of texts.entries()) {
      level = levels[index] ?? level;
      this.#keep({ level, text });
    }
  }

  /** The later lines of a long log are sent in batches, so some may have gone with a runner that was killed. */
  noteSuddenEnd(): void {
    if (this.lines.length < UNBATCHED_LINES) return;
    this.#keep({
      level: "warn",
      text: "The runner ended suddenly, so the last lines of this log may be missing.",
      from: "fluentbox",
    });
  }

  #keep(log: Log): void {
    this.lines.push(log);
    this.onLine(log);
  }
}
