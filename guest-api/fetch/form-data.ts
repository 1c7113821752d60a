/** https://xhr.spec.whatwg.org/#interface-formdata */
import { Blob, File } from "./blob";

type Field = [name: string, value: string | File];

const textOf = (value: unknown): string => `${value}`.toWellFormed();

function fieldOf(name: unknown, value: unknown, filename: unknown): Field {
  if (!(value instanceof Blob)) {
    if (filename !== undefined) throw new TypeError("FormData: only a Blob can be given a file name.");
    return [textOf(name), textOf(value)];
  }
  const isNamed = value instanceof File && filename === undefined;
  return [textOf(name), isNamed ? value : new File([value], filename ?? "blob", value)];
}

export class FormData {
  #fields: Field[] = [];

  append(name: unknown, value: unknown, filename?: unknown): void {
    this.#fields.push(fieldOf(name, value, filename));
  }

  set(name: unknown, value: unknown, filename?: unknown): void {
    const field = fieldOf(name, value, filename);
    const first = this.#fields.findIndex(([other]) => other === field[0]);
    this.delete(name);
    this.#fields.splice(first < 0 ? this.#fields.length : first, 0, field);
  }

  delete(name: unknown): void {
    this.#fields = this.#fields.filter(([other]) => other !== textOf(name));
  }

  getAll(name: unknown): Field[1][] {
    return this.#fields.filter(([other]) => other === textOf(name)).map(([, value]) => value);
  }

  get(name: unknown): Field[1] | null {
    return this.getAll(name)[0] ?? null;
  }

  has(name: unknown): boolean {
    return this.get(name) !== null;
  }

  entries(): IterableIterator<Field> {
    return this.#fields.map((field): Field => [...field]).values();
  }

  keys(): IterableIterator<string> {
    return this.#fields.map(([name]) => name).values();
  }

  values(): IterableIterator<Field[1]> {
    return this.#fields.map(([, value]) => value).values();
  }

  [Symbol.iterator](): IterableIterator<Field> {
    return this.entries();
  }

  forEach(visit: (value: Field[1], name: string, form: FormData) => void, self?: unknown): void {
    for (const [name, value] of this.entries()) visit.call(self, value, name, this);
  }
}
