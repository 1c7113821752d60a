import { tagsIn } from "./tags.ts";

const INDEX = "tags.md";

export function onSave(): string {
  const notes = fs.Dir("/notes");
  const notesByTag = defaultdict<string, string[]>(() => []);
  for (const note of notes.files.filterExtension("md").excludeGlob(INDEX).t()) {
    for (const tag of tagsIn(note.content)) notesByTag.at(tag).push(note.stem);
  }
  const lines = notesByTag
    .keys()
    .sort()
    .map((tag) => `- ${tag}: ${notesByTag.at(tag).join(", ")}\n`);
  notes.writeFile(INDEX, lines.join(""), { onConflict: "overwrite" });
  return `${notesByTag.length()} tags`;
}
