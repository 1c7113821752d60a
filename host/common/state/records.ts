/** The names of what a host stores. Every record has a tenant, a kind and an id. `docs/formats.md` says what each kind holds. */
import { digest } from "./digest";

/** The records of these kinds are journals and plans. Each has a folder of files. */
export const SHELVES = ["pending", "history", "undone", "kept", "plans"] as const;
export const KINDS = [...SHELVES, "receipts", "marks", "storage", "seen", "calls"] as const;

export type Shelf = (typeof SHELVES)[number];
export type Kind = (typeof KINDS)[number];

/** A digest of a tenant's name. It suits a file name and a column, whatever the name has in it. */
export type TenantId = string & { readonly brand: "TenantId" };

/** An id has only letters, digits, hyphens and dots. Nothing that a user wrote is in it. */
export interface Key {
  readonly tenantId: TenantId;
  readonly kind: Kind;
  readonly id: string;
}

/** Which records are wanted. What is left out matches all. */
export interface Query {
  tenantId?: TenantId;
  kind?: Kind;
  ids?: string[];
  prefix?: string;
  /** Only the ids that sort before this one. */
  before?: string;
  /** Says that their texts are going to be read, so that they can be fetched together. */
  withTexts?: boolean;
}

export const isShelf = (kind: Kind): kind is Shelf => (SHELVES as readonly Kind[]).includes(kind);

export const idOfTenant = (tenant: string): TenantId => digest(tenant) as TenantId;

/** No tenant stands for all. */
export const ofTenant = (tenant: string | undefined): Pick<Query, "tenantId"> =>
  tenant === undefined ? {} : { tenantId: idOfTenant(tenant) };

export const keyOf = (tenant: string, kind: Kind, id: string): Key => ({ tenantId: idOfTenant(tenant), kind, id });

/** The key of another record of the same tenant. */
export const keyBeside = ({ tenantId }: Key, kind: Kind, id: string): Key => ({ tenantId, kind, id });

/** Few records are of these kinds at any time, and they concern whoever has their files. So all tenants share their folders. */
export const isCommon = (kind: Kind): boolean => kind === "pending" || kind === "kept";

/** Where the records of one kind are within a state directory. */
export const folderOfKind = ({ tenantId, kind }: Omit<Key, "id">): string =>
  isCommon(kind) ? kind : `tenants/${tenantId}/${kind}`;

export const pathOfRecord = (key: Key): string => `${folderOfKind(key)}/${key.id}`;
