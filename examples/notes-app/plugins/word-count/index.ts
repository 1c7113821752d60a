export async function onSave({ path }: { path: string }): Promise<string> {
  const note = fs.File(path).t();
  const words = note.wordCount;
  const before = storage.get<number>(path) ?? 0;
  storage.set(path, words);
  if (before < config.goal && words >= config.goal) await host.notify(`${note.stem} has reached ${config.goal} words.`);
  return `${words} words, ${words - before} more than before`;
}
