/** For what a working program could mean, but seldom does. The result stands, and the author is told once. */

const MOST_WARNINGS = 50;

export interface Author {
  /** The script's file and line that is running, if one is. */
  here(): string | undefined;
  tell(text: string): void;
}

class Warnings {
  /** Their keys. */
  given = new Set<string>();
  #author: Author | undefined;

  begin(author: Author): void {
    this.given.clear();
    this.#author = author;
  }

  /** Of the warnings with one `key`, only the first is given. */
  once(key: string, text: string, where?: string): void {
    if (this.given.has(key) || this.given.size >= MOST_WARNINGS) return;
    this.given.add(key);
    const place = where ?? this.#author?.here();
    this.#author?.tell(`Warning: ${text}${place ? ` (${place})` : ""}`);
  }

  /** For a stage of a chain, which finds out only later: it warns with the line that is running now. */
  fromHere(): (key: string, text: string) => void {
    const where = this.#author?.here();
    return (key, text) => this.once(key, text, where);
  }

  /** What was left out of an answer. Each is told. */
  skipped(error: Error): void {
    this.#author?.tell(`Skipped: ${error.message}`);
  }
}

/** A runner has one run at a time. */
export const warnings = new Warnings();
