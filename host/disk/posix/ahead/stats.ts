/** The metadata of one directory's files, which the reader thread looks up a batch at a time, just ahead of the script. */
import { compareText } from "../../../common/text-order";
import type { Stat } from "../../stat";
import type { Request } from "./request";

const BATCH_NAMES = 128;
/** How many batches are asked for at a time, counting the one that the script is in. */
const BATCHES_AHEAD = 3;

export class StatsAhead {
  /** The index of the first name that the script has not come to. */
  #next = 0;
  /** The requests for batch `#firstBatch` and those after it. A batch that could not be asked for has none. */
  readonly #requests: (Request | undefined)[] = [];
  #firstBatch = 0;

  /** `names` are in the order of the listing. `ask` is given several of them, with "/" between them. */
  constructor(
    private readonly names: readonly string[],
    private readonly ask: (names: string) => Request | undefined,
  ) {
    this.#askAhead();
  }

  #askAhead(): void {
    const requests = this.#requests;
    while (requests.length < BATCHES_AHEAD) {
      const start = (this.#firstBatch + requests.length) * BATCH_NAMES;
      if (start >= this.names.length) return;
      requests.push(this.ask(this.names.slice(start, start + BATCH_NAMES).join("/")));
    }
  }

  /** Each name is answered once at most, so a script that looks at a file again sees it as it is then. */
  take(name: string): Stat | undefined {
    const { names } = this;
    for (; names[this.#next] !== name; this.#next++)
      if (this.#next === names.length || compareText(names[this.#next], name) > 0) return undefined;
    const index = this.#next++;
    const batch = Math.floor(index / BATCH_NAMES);
    if (batch > this.#firstBatch) {
      for (const passed of this.#requests.splice(0, batch - this.#firstBatch)) passed?.close();
      this.#firstBatch = batch;
      this.#askAhead();
    }
    return this.#requests[0]?.takeStat(index % BATCH_NAMES);
  }

  /** Afterwards no thread is using the directory's descriptor. */
  close(): void {
    for (const request of this.#requests) request?.close();
  }
}
