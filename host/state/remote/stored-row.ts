/** A record of a shared state. Its text and its blob are fetched when they are first needed. */

import type { RealPath } from "../../common/paths/real-paths";
import type { TenantId } from "../../common/state/records";
import type { Row } from "../../common/state/shared";
import { parseStored, Damaged, exists } from "../files";
import type { Stored } from "../state";
import type { Home } from "./home";
import { type StateLine, ask } from "./line";
import { type Parcel, Unpacker, Vanished } from "./parcels";
import type { Kind } from "../../common/state/records";

/** What a record needs of its state. */
export interface Fetcher {
  readonly line: StateLine;
  readonly home: Home;
  keepsHere(trees: readonly string[]): boolean;
  /** Gives a folder that lasts until the run or the task ends. The same record gets the same one, and `fill` is then not called. */
  copyOf(row: Row, parcel: Parcel, fill: (folder: RealPath) => void): RealPath;
}

export class StoredRow implements Stored {
  readonly tenantId: TenantId;
  readonly kind: Kind;
  readonly id: string;
  readonly ageMs: number;
  readonly bytes: number;
  readonly trees: string[] | undefined;
  #parcel: Parcel | undefined;

  constructor(
    private readonly state: Fetcher,
    private row: Row,
  ) {
    ({ tenantId: this.tenantId, kind: this.kind, id: this.id } = row);
    ({ ageMs: this.ageMs, bytes: this.bytes, trees: this.trees } = row);
  }

  #readParcel(): Parcel | undefined {
    const { tenantId, kind, id } = this;
    if (this.row.text === undefined) {
      const page = { tenantId, kind, ids: [id], withTexts: true, limit: 1 };
      this.row = ask<"list">(this.state.line, { op: "list", page })[0] ?? this.row;
    }
    const { text } = this.row;
    if (text) this.#parcel ??= parseStored<Parcel>(text, `The record ${kind}/${id}`);
    return this.#parcel;
  }

  read(name = ""): string | undefined {
    const parcel = this.#readParcel();
    const packed = parcel?.packed[name];
    if (!packed) return parcel?.texts[name];
    try {
      return Buffer.concat([
        ...new Unpacker(this.state.line, this.row, Unpacker.endOf(packed)).partsOf(packed),
      ]).toString();
    } catch (error) {
      if (!(error instanceof Vanished)) throw error;
    }
    const { blob } = this.row;
    this.row = { ...this.row, text: undefined, blob: undefined };
    this.#parcel = undefined;
    this.#readParcel();
    if (this.row.blob === blob) throw new Damaged(`The record ${this.kind}/${this.id}`);
    return this.read(name);
  }

  get #isAtHome(): boolean {
    return this.state.keepsHere(this.trees ?? []);
  }

  get localFolder(): RealPath | undefined {
    const path = this.#isAtHome ? this.state.home.pathOf(this) : undefined;
    return path !== undefined && exists(path) ? path : undefined;
  }

  folder(): RealPath | undefined {
    if (this.#isAtHome) return this.localFolder;
    const parcel = this.#readParcel();
    if (!parcel) throw new Vanished();
    const end = Object.values(parcel.packed).reduce((last, each) => Math.max(last, Unpacker.endOf(each)), 0);
    return this.state.copyOf(this.row, parcel, (folder) =>
      new Unpacker(this.state.line, this.row, end).writeAll(parcel, folder),
    );
  }
}
