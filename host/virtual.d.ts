/** The package's own schemas, compiled by ajv during the build, so that an app does not pay for loading ajv. */
declare module "virtual:validators" {
  import type { ValidateFunction } from "ajv";

  export const validatePolicy: ValidateFunction;
  export const validateManifest: ValidateFunction;
}

declare module "virtual:version" {
  const version: string;
  export default version;
}

/** The code of `guest-api/fetch`, as one script. */
declare module "virtual:guest-fetch" {
  const code: string;
  export default code;
}

/** The code of each file of `guest-api/late`, as a script whose value is the file's exports. */
declare module "virtual:guest-late" {
  const code: Record<string, string>;
  export default code;
}

/** The text of each file of `guest-api/types`, by topic. */
declare module "virtual:guest-types" {
  const declarations: Record<string, string>;
  export default declarations;
}

/** The package has no types. */
declare module "zlib-streams/zlib-streams.js" {
  export function setWasmExports(exports: WebAssembly.Exports): void;
  export const DecompressionStreamZlib: new (format: "deflate64-raw") => TransformStream<Uint8Array, Uint8Array>;
}
