import type { HostObject } from "../guest-api/protocol";
import type { Context } from "./context";
import type { Embedder } from "./embedder";
import { Tag, type Pointer } from "./quickjs";

const HANDLE_BYTES = 160;
const LAST_ID = 0x7fffffff;

/**
 * The host's objects that the guest can reach. A handle is a QuickJS object with an id that no script can read or
 * forge. Ids are never reused, and QuickJS reports the moment that a handle is dropped.
 */
export class Handles {
  readonly #objects = new Map<number, HostObject>();
  #lastId = 0;

  constructor(
    private readonly context: Context,
    private readonly embedder: Embedder,
  ) {}

  /** The object behind `value`, if that is a live handle. */
  find(value: Pointer): HostObject | undefined {
    const { quickjs } = this.context;
    return quickjs.tag(value) === Tag.Object ? this.#objects.get(quickjs.c._QTS_GetHostRefId(value)) : undefined;
  }

  /** `prototype` is borrowed. */
  create(object: HostObject, prototype: Pointer): Pointer {
    if (this.#lastId === LAST_ID) this.embedder.reserve(Infinity);
    this.embedder.reserve(HANDLE_BYTES);
    const { quickjs, roots } = this.context;
    const handle = quickjs.newHostRef(roots.context, ++this.#lastId, prototype);
    this.#objects.set(this.#lastId, object);
    object.address = quickjs.payload(handle);
    return handle;
  }

  drop(id: number): void {
    const object = this.#objects.get(id);
    if (object) object.address = 0;
    this.#objects.delete(id);
  }
}
