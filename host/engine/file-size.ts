import { hashOf } from "./values/equality";
import { EngineObject } from "./values/object";

/** Each unit's symbol and bytes. */
const UNITS = {
  BYTE: ["B", 1],
  KB: ["KB", 1e3],
  MB: ["MB", 1e6],
  GB: ["GB", 1e9],
  TB: ["TB", 1e12],
  KIB: ["KiB", 2 ** 10],
  MIB: ["MiB", 2 ** 20],
  GIB: ["GiB", 2 ** 30],
  TIB: ["TiB", 2 ** 40],
} as const;

export type Unit = keyof typeof UNITS | "AUTO";
export const UNIT_NAMES = ["AUTO", ...Object.keys(UNITS)] as Unit[];

export class FileSize extends EngineObject {
  readonly kind = "FileSize";

  constructor(readonly bytes: number) {
    super();
  }

  #unit(unit: Unit): readonly [string, number] {
    if (unit !== "AUTO") return UNITS[unit];
    return [UNITS.TB, UNITS.GB, UNITS.MB, UNITS.KB].find(([, bytes]) => Math.abs(this.bytes) >= bytes) ?? UNITS.BYTE;
  }

  in(unit: Unit): number {
    return this.bytes / this.#unit(unit)[1];
  }

  format(unit: Unit = "AUTO", decimals = 3): string {
    return `${Number(this.in(unit).toFixed(Math.min(decimals, 100)))}${this.#unit(unit)[0]}`;
  }

  override repr(): string {
    return this.format();
  }

  override equals(other: EngineObject): boolean {
    return other instanceof FileSize && other.bytes === this.bytes;
  }

  override hash(): number {
    return hashOf(this.bytes, 0);
  }

  override orderKey(): number {
    return this.bytes;
  }

  override toData(): number {
    return this.bytes;
  }
}
