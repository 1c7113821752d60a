/** What the host and the guest agree on. This is the only part of `guest-api/` that the host imports. */

/** Each kind of handle, with the kind that it extends. A kind is a class in the guest. */
export const KINDS = {
  Opaque: null,
  FileLike: null,
  Dir: "FileLike",
  File: "FileLike",
  TextFile: "File",
  SymLink: "FileLike",
  FileSize: null,
  Table: null,
  FunctionalIterator: null,
  FileIterator: "FunctionalIterator",
  TextFileIterator: "FileIterator",
  DictView: "FunctionalIterator",
  Collection: null,
  Sequence: "Collection",
  fluentlist: "Sequence",
  fluenttuple: "Sequence",
  range: "Sequence",
  deque: "Sequence",
  AbstractSet: "Collection",
  fluentset: "AbstractSet",
  frozenset: "AbstractSet",
  dict: "Collection",
  defaultdict: "dict",
  OrderedDict: "dict",
  Counter: "dict",
  ChainMap: "dict",
} as const;

export type Kind = keyof typeof KINDS;

/** Whether `kind` is `ancestor` or extends it. */
export function extendsKind(kind: Kind | null, ancestor: Kind): boolean {
  return kind !== null && (kind === ancestor || extendsKind(KINDS[kind], ancestor));
}

/**
 * How the guest API installs an operation. Its name is `owner.member`, where the owner is a kind, a namespace such as
 * `fs` or `console`, `global`, `new` (constructors) or `internal` (for the guest API's own use).
 */
export interface Signature {
  readonly name: string;
  readonly isGetter: boolean;
  /** Its first argument is read at once and only for its items, so an array there may arrive as a copy. */
  readonly takesItems: boolean;
  /** A bit for each argument that is not kept after the call, so that it can be lent and need not be tracked. */
  readonly lent: number;
}

/** What a guest object is. The comments give the parts that follow the shape when an object is taken apart. */
export const Shape = {
  /** key, value, key, value… */
  Object: 0,
  Array: 1,
  /** key, value, key, value… */
  Map: 2,
  Set: 3,
  /** time */
  Date: 4,
  /** length */
  Bytes: 5,
  /** source, flags */
  RegExp: 6,
  /** name, message, stack, and the handle of the host's own record if the host raised it */
  Error: 7,
  /** name, number of parameters, whether the second is for an index, and its handle if it is one of the app's */
  Function: 8,
  Iterable: 9,
  /** A description of something that cannot be copied: a promise, a symbol, a weak collection. */
  Foreign: 10,
  /** class name, text: a URL or its query */
  Text: 11,
  /** what its `toJSON` gave. Only `unpackData` gives this shape and the next. */
  Json: 12,
  /** An async iterable. */
  Stream: 13,
} as const;

/** A primitive, a {@link HostObject}, a {@link GuestObject}, or data that is copied when it crosses. */
export type Value = unknown;

/** Ends an iteration. It cannot be an item, because a guest's symbols arrive as {@link GuestObject}s. */
export const DONE: unique symbol = Symbol("done");

/** Something that the host holds and the guest reaches through a handle. The wire owns all fields but `kind`. */
export abstract class HostObject {
  abstract readonly kind: Kind;
  /** Where its handle is in the guest's memory, or 0 while the guest has none. */
  address = 0;
  /** The prototype for a new handle, if it is not that of the kind. */
  prototype: GuestObject | undefined = undefined;
  /** Set when the handle has state of its own, so it must live for as long as a collection may hold this object. */
  hasGuestState = false;
  /** Hears that the guest has dropped its handle. */
  onDrop?(): void;
}

/** Checks and measures a value while it is copied out of the guest. Each method throws if the value may not cross. */
export interface Copier {
  /** Begins a container, which anything that is unique to it may stand for. For an object with fields, `holder` gives the object itself. */
  enter(container: unknown, holder?: () => Value): void;
  leave(): void;
  /** These say which item or field of the container comes next. */
  moveTo(index: number): void;
  moveToField(key: string): void;
  copy(value: Value): unknown;
  /** If what is being copied is a field of an object, its name and that object. */
  field(): { key: unknown; holder: Value } | undefined;
}

/** An object, function or symbol that stays in the guest. Every method may run the script's code, and may throw. */
export abstract class GuestObject {
  /** The same for every stand-in of one object, for as long as one of them is held. */
  abstract readonly address: number;
  abstract call(...args: Value[]): Value;
  /** Calls it, and keeps only whether the result was truthy. A promise gives `undefined`: it is not known yet. */
  abstract test(...args: Value[]): boolean | undefined;
  /** Its {@link Shape}, then its parts. The guest may lie about both. */
  abstract unpack(): Value[];
  /** As `unpack`, for a value that is leaving the guest. Given a `key`, it calls any `toJSON` with that. */
  abstract unpackData(key: string | undefined, withMethods: boolean): Value[];
  /** Copies an array or a plain object. It gives `undefined` for anything else. */
  abstract copyIfPlain(copier: Copier): object | undefined;
  /** Starts iterating. The function gives the next item or {@link DONE}. */
  abstract iterate(): () => Value;
  abstract copyBytes(length: number): Uint8Array;
}

/** The guest threw `value`. It passes through the host's frames and is thrown again in the guest. */
export class Thrown {
  constructor(readonly value: Value) {}
}

/** The functions that the guest API lends to the host. They run in the guest, so no answer of theirs is trusted. */
export const HELPERS = [
  "unpack",
  "unpackData",
  "pack",

  "sliceBytes",
  "startIteration",
  "step",
  "parseJson",
  "toText",
  "toBigInt",
  "prototypeOf",
  "attribute",
  "askMissing",
  "makeError",
  "stack",
  "trackMatches",
  "setGlobal",
  "grantFunctions",
  "grantStorage",
  "settle",
  "importModule",
  "exportsOf",
  "callExport",
  "functionOfApp",
  "streamOfApp",
  "gather",
  "whenGathered",
  "shareFunction",
  "shareStream",
  "sharedTarget",
  "unshare",
  "takeLoad",
  "takeCall",
  "takeCallback",
  "takePull",
  "complete",
  "done",
] as const;

export type Helper = (typeof HELPERS)[number];

/** A BigInt crosses in hexadecimal, because that conversion takes linear time. */
export const bigIntOfHex = (hex: string): bigint =>
  hex[0] === "-" ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);

/** A parsed URL crosses as these, in this order. */
export const URL_PARTS = [
  "href",
  "origin",
  "protocol",
  "username",
  "password",
  "host",
  "hostname",
  "port",
  "pathname",
  "search",
  "hash",
] as const;

/** The language calls these by itself, so the app must never find a plugin's function under one of these names. */
export const IMPLICIT_METHODS = ["then", "toString", "valueOf"];

/** The file name of the guest API in stack traces. */
export const API_FILENAME = "fluentbox:api";

/** The properties that lead from `host` to a function. Dots nest it, unless a part of the name would be empty. */
export function pathOfFunction(name: string): string[] {
  const parts = name.split(".");
  return parts.includes("") ? [name] : parts;
}

/** A request as `fetch` hands it over. Header names are in lower case. */
export interface WebRequest {
  url: string;
  method: string;
  headers: [name: string, value: string][];
  body: Uint8Array | undefined;
  redirect: "follow" | "manual" | "error";
}

/** What `fetch` asks of the app. The guest gives each request an id, by which it then reads or cancels the response. */
export type NetworkCall = { id: number } & (
  ({ action: "request" } & WebRequest) | { action: "read"; isWhole: boolean } | { action: "cancel" }
);

/** The answer to a `request`. With `isDone`, the response has no body. */
export interface ResponseHead {
  url: string;
  status: number;
  statusText: string;
  headers: [name: string, value: string][];
  redirected: boolean;
  isDone: boolean;
}

/** The answer to a `read`. */
export interface BodyPart {
  bytes: Uint8Array;
  isDone: boolean;
}

/** The answer to either, if the network failed. A refusal is an error instead. */
export interface NetworkFailure {
  failure: { code: string | undefined; message: string };
}

/** What `Intl.Locale` knows of a place, by the names of Node 20's getters. */
export const LOCALE_INFO = "calendars collations hourCycles numberingSystems textInfo timeZones weekInfo".split(" ");
export const getterOfInfo = (name: string): string => `get${name[0].toUpperCase()}${name.slice(1)}`;

/** The files of `late/`, each of which is bundled by itself. */
export const LATE_PARTS = ["streams", "subtle"] as const;
export type LatePart = (typeof LATE_PARTS)[number];

/** The methods of `crypto.subtle` that take or give a key. */
export const SUBTLE_METHODS = [
  ...(["encrypt", "decrypt", "sign", "verify", "deriveKey", "deriveBits"] as const),
  ...(["generateKey", "importKey", "exportKey", "wrapKey", "unwrapKey"] as const),
];
export type SubtleMethod = (typeof SUBTLE_METHODS)[number];

/** What a `CryptoKey` shows, and in `saved`, all that the host needs to make it again. */
export interface KeyFacts {
  type: string;
  extractable: boolean;
  algorithm: object;
  usages: string[];
  saved: string;
}

export type SubtleAnswer =
  | { value: unknown }
  | { bytes: Uint8Array }
  | { key: KeyFacts }
  | { pair: [publicKey: KeyFacts, privateKey: KeyFacts] }
  | { failure: { name: string; message: string; code: string | undefined } };
