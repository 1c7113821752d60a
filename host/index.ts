export type { Context, ContextOptions } from "./context";
export { FluentboxError, HostError, type ErrorCode, type Refusal } from "./common/errors";
export { createHost, type Host, type HostOptions } from "./host";
export type { Plugin, PluginOptions } from "./plugins/loader";
export { readManifest, type Manifest } from "./plugins/manifest";
export type { Limits } from "./common/limits";
export type { Access } from "./common/access";
export type { Mount, Policy } from "./policy/policy";
export type { HostStats, TenantStats } from "./pool/accounts";
export type {
  AuditEvent,
  CallOptions,
  Change,
  Grant,
  HistoryEntry,
  HostCall,
  HostFunctions,
  Log,
  Observers,
  Result,
  Retention,
  RunError,
  RunOptions,
  ScriptOptions,
  Usage,
} from "./common/types";
