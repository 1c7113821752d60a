/**
 * An office file is a ZIP archive of XML parts. In Microsoft's formats a part may have any name, in any letter case, and is
 * found through another part's relationships (ECMA-376, part 2). The usual names are tried only where there are none.
 */
import { posix } from "node:path";
import { attempt } from "../../common/attempt";
import type { Source } from "../source";
import { zipMembers, type ZipMember } from "../zip";
import { visit } from "./xml";

export interface Relationship {
  id: string;
  /** The last word of its type, which the strict and the transitional formats share. */
  type: string;
  part: ZipMember | undefined;
}

const keyOf = (name: string): string => posix.join("/", attempt(() => decodeURIComponent(name)) ?? name).toLowerCase();

export class Package {
  private constructor(private readonly parts: Map<string, ZipMember>) {}

  static async open(source: Source): Promise<Package> {
    const parts = new Map<string, ZipMember>();
    for await (const member of zipMembers(source)) parts.set(keyOf(member.name), member);
    return new Package(parts);
  }

  part(name: string): ZipMember | undefined {
    return this.parts.get(keyOf(name));
  }

  /** Of a part, or else of the whole file. */
  async relationshipsOf(owner?: ZipMember): Promise<Relationship[]> {
    const { dir, base } = owner ? posix.parse(keyOf(owner.name)) : { dir: "/", base: "" };
    const found: Relationship[] = [];
    await visit(this.part(`${dir}/_rels/${base}.rels`), {
      open: (name, { Id: id, Type = "", Target = "", TargetMode }) => {
        if (name !== "Relationship" || TargetMode === "External") return;
        const target = Target.replaceAll("\\", "/");
        found.push({
          id,
          type: posix.basename(Type),
          part: this.part(target.startsWith("/") ? target : `${dir}/${target}`),
        });
      },
    });
    return found;
  }

  /** Those of one type, or else those with the usual names, in the order of their numbers. */
  related(relationships: Relationship[], type: string, usual: RegExp): ZipMember[] {
    const parts = relationships.flatMap((each) => (each.type === type && each.part) || []);
    const found =
      parts.length > 0 ? [...new Set(parts)] : [...this.parts].flatMap(([key, part]) => (usual.test(key) ? part : []));
    return found.sort((a, b) => a.name.length - b.name.length || (a.name < b.name ? -1 : 1));
  }
}

/** The part that a relationship leads to. A file that names a part and does not have it has lost some of its contents. */
export function required({ type, part }: Relationship): ZipMember {
  if (!part) throw new Error(`it lacks one of its parts, a ${type}`);
  return part;
}
