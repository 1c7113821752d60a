/** Warnings are for things that a script may do, but seldom means to. The result stands, and the script's author is told once. */
import { heap } from "../meters/heap";

const MOST_WARNINGS = 50;

export interface Author {
  /** The script's file and line that is running, if one is. */
  here(): string | undefined;
  tell(text: string): void;
}

class Warnings {
  /** The keys of the warnings that have been given or withdrawn. */
  given = new Set<string>();
  /** The warnings that are given only when the script ends, by their keys. */
  deferred = new Map<string, { text: string; where: string | undefined; times: number }>();
  count = 0;
  #author: Author | undefined;

  begin(author: Author): void {
    this.given.clear();
    this.deferred.clear();
    this.count = 0;
    this.#author = author;
  }

  /** Of the warnings with one `key`, only the first is given. */
  once(key: string, text: string, where?: string): void {
    if (this.given.has(key) || this.count >= MOST_WARNINGS) return;
    this.given.add(key);
    this.count++;
    const place = where ?? this.#author?.here();
    this.#author?.tell(`Warning: ${text}${place ? ` (${place})` : ""}`);
  }

  /** For what is known only once the script has ended, such as a count. `textFor` hears how often this has been called with the key. */
  atEnd(key: string, textFor: (times: number) => string): void {
    const earlier = this.deferred.get(key);
    if (this.given.has(key) || (!earlier && this.deferred.size >= MOST_WARNINGS)) return;
    const times = (earlier?.times ?? 0) + 1;
    this.deferred.set(key, { text: textFor(times), times, where: earlier ? earlier.where : this.#author?.here() });
  }

  /** Cancels the deferred warning with this key, and any later one, because it has turned out to be untrue. */
  withdraw(key: string): void {
    this.deferred.delete(key);
    if (this.given.size < this.given.add(key).size) heap.reserve(64 + 2 * key.length);
  }

  end(): void {
    for (const [key, { text, where }] of this.deferred) this.once(key, text, where ?? "");
    this.deferred.clear();
  }

  /** For a stage of a chain, which finds out only later: it warns with the line that is running now. */
  fromHere(): (key: string, text: string) => void {
    const where = this.#author?.here();
    return (key, text) => this.once(key, text, where);
  }

  /** Tells the author of a file that was left out of an answer. These are neither merged nor limited. */
  skipped(error: Error): void {
    this.#author?.tell(`Skipped: ${error.message}`);
  }
}

/** A runner has one run at a time. */
export const warnings = new Warnings();
