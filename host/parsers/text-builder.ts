import { Refusal } from "./source";

/** A document's text, up to a limit. */
export class TextBuilder {
  readonly #parts: string[] = [];
  #length = 0;

  constructor(private readonly most = Infinity) {}

  add(text: string): void {
    if ((this.#length += text.length) > this.most)
      throw new Refusal(
        `expands to more than ${this.most} characters. If that is right, raise limits.memoryBytes in the policy`,
      );
    if (text) this.#parts.push(text);
  }

  /** Ends the line, unless that has just been done. */
  endLine(): void {
    if (this.#parts.length > 0 && !this.#parts.at(-1)!.endsWith("\n")) this.add("\n");
  }

  get endsInSpace(): boolean {
    return /^$|\s$/.test(this.#parts.at(-1)?.slice(-1) ?? "");
  }

  toString(): string {
    return this.#parts.join("").trimEnd().toWellFormed();
  }
}
