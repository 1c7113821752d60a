/** The header of a table or a sheet, by which each later row becomes an object. */
import { setOwn } from "../../common/data";
import { quote } from "../../common/errors";
import { warnings } from "../warnings";

/** The options that `csv()` and `sheet()` share. */
export interface TableOptions {
  header: boolean;
  skipLines: number;
  skipLastLines: number;
}

export const TITLE_ADVICE =
  "If a title is above the header, pass { skipLines }; to take rows as they are, { header: false }";

const DATE = /^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d\d?[- ]\p{L}{3}[- ](\d\d){1,2})(?![\d.])/u;
const AMOUNT = /^[-+]?\d+[.,]\d+$/;

export class Header {
  readonly names: string[] = [];
  readonly #taken: Set<string>;
  /** For each name that is repeated, the last number that it was given. */
  readonly #numbers = new Map<string, number>();

  constructor(
    private readonly path: string,
    fields: string[],
  ) {
    const given = fields.map((name) => name.trim());
    while (given.at(-1) === "") given.pop();
    this.#taken = new Set(given);
    given.forEach((name) => this.add(name));
    if (DATE.test(given[0]) || given.every((name) => AMOUNT.test(name)))
      this.#warn(
        `The first row of ${quote(path)} starts with ${quote(given[0].slice(0, 40))}, and was taken for the header. If it is data, pass { header: false }`,
      );
  }

  #warn(text: string): void {
    warnings.once(`header ${this.path}`, `${text}.`);
  }

  /**
   * Adds a column. A name that is repeated gets a number, so that no column's values are lost. The first unnamed column
   * has the key `""`, and later ones keys such as `column 3`.
   */
  add(name: string): void {
    const { names, path } = this;
    const column = names.length + 1;
    let unique = name;
    if (this.#numbers.has(name)) {
      let number = name === "" ? column - 1 : this.#numbers.get(name)!;
      do unique = `${name || "column"} ${++number}`;
      while (this.#taken.has(unique));
      this.#numbers.set(name, number);
    } else this.#numbers.set(name, 1);
    this.#taken.add(unique);
    names.push(unique);
    // An unnamed first column gets no warning, since programs often leave out the name above the rows' numbers.
    if (name === "" && column > 1)
      this.#warn(`Column ${column} of ${quote(path)} has no name, so its key is ${quote(unique)}. ${TITLE_ADVICE}`);
    else if (unique !== name)
      this.#warn(
        `The header of ${quote(path)} has ${quote(name)} twice, so the key of column ${column} is ${quote(unique)}`,
      );
  }

  /** A cell that is not there is `""`. */
  rowOf(cells: unknown[]): object {
    const { names } = this;
    const row = {};
    for (let i = 0; i < names.length; i++) setOwn(row, names[i], cells[i] ?? "");
    return row;
  }
}
