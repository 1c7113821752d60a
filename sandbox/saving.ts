/** What the host holds of an idle guest, as plain data. With a snapshot of its memory, that is the whole guest. */
import { GuestObject, HostObject, type Value } from "../guest-api/protocol";
import type { SavedHandles } from "./handles";
import type { Pointer } from "./quickjs";
import type { Rejections, SavedRejections } from "./rejections";
import type { StandIn } from "./stand-in";
import type { Wire } from "./wire";

/** How the embedder writes its objects down. `parts` are values, which may be other objects. */
export interface Codec {
  /** Gives `undefined` if the object cannot be written down. */
  encode(object: HostObject): { data: unknown; parts?: Value[] } | undefined;
  decode(data: unknown, parts: Value[]): HostObject;
}

/** A primitive, an object in the guest, or the index of one of the host's. */
type Encoded = { guest: Pointer } | { host: number } | string | number | bigint | boolean | null | undefined;

export interface SavedGuest {
  /** The host's objects. Each comes after the objects that are its parts. */
  objects: { data: unknown; parts: Encoded[]; prototype: Encoded; hasGuestState: boolean }[];
  handles: SavedHandles<Encoded>;
  references: Pointer[];
  rejections: SavedRejections;
  held: Encoded[];
}

/** Beyond these, writing a guest down would take longer than a wait is worth. */
const MOST_VALUES = 50_000;
const MOST_DEPTH = 64;
const UNSAVEABLE = Symbol();

/** `held` are the values that the embedder will need again. It gives `undefined` if anything cannot be written down. */
export function saveGuest(wire: Wire, rejections: Rejections, codec: Codec, held: Value[]): SavedGuest | undefined {
  const objects: SavedGuest["objects"] = [];
  const indexes = new Map<HostObject, number>();
  let values = 0;

  function encode(value: Value, depth = 0): Encoded {
    // An object that contains itself ends here too.
    if (++values > MOST_VALUES || depth > MOST_DEPTH) throw UNSAVEABLE;
    if (typeof value !== "object" || value === null) return value as Encoded;
    if (value instanceof GuestObject) return { guest: (value as StandIn).value };
    if (!(value instanceof HostObject)) throw UNSAVEABLE;
    if (!indexes.has(value)) {
      const encoded = codec.encode(value);
      if (!encoded) throw UNSAVEABLE;
      const parts = encoded.parts?.map((part) => encode(part, depth + 1)) ?? [];
      const { hasGuestState, prototype } = value;
      indexes.set(value, objects.push({ data: encoded.data, parts, prototype: encode(prototype), hasGuestState }) - 1);
    }
    return { host: indexes.get(value)! };
  }

  try {
    const { lastId, live } = wire.handles.save();
    return {
      objects,
      handles: { lastId, live: live.map((handle) => ({ ...handle, object: encode(handle.object) })) },
      references: wire.references.save(),
      rejections: rejections.save(),
      held: held.map((value) => encode(value)),
    };
  } catch (error) {
    if (error === UNSAVEABLE) return undefined;
    throw error;
  }
}

/** Undoes `saveGuest`, and gives the values that were held. The guest's memory must have been restored first. */
export function restoreGuest(wire: Wire, rejections: Rejections, codec: Codec, saved: SavedGuest): Value[] {
  const objects: HostObject[] = [];
  function decode(value: Encoded): Value {
    if (typeof value !== "object" || value === null) return value;
    return "guest" in value ? wire.references.adopt(value.guest) : objects[value.host];
  }

  for (const { data, parts, prototype, hasGuestState } of saved.objects)
    objects.push(Object.assign(codec.decode(data, parts.map(decode)), { prototype: decode(prototype), hasGuestState }));
  const { lastId, live } = saved.handles;
  wire.handles.restore({
    lastId,
    live: live.map((handle) => ({ ...handle, object: decode(handle.object) as HostObject })),
  });
  rejections.restore(saved.rejections);
  const held = saved.held.map(decode);
  wire.references.releaseRest(saved.references);
  return held;
}
