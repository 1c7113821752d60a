// The commonest words in a folder's Markdown, and how many files use each. A file whose encoding is in doubt counts as empty.
//   fluentbox run examples/word-frequency.js --read docs

const uses = Counter();
const filesWith = Counter();

for (const file of fs.Dir(".").walk({ gitignore: true }).filterExtension("md").t("auto", false)) {
  // Both stay on the host: the words of a file never enter the script.
  const words = Counter(file.words);
  uses.update(words);
  filesWith.update(words.keys());
}

fs.FunctionalIterator(uses.mostCommon())
  .filter(([word]) => /^\p{L}{4,}$/u.test(word))
  .take(10)
  .table(["Word", "Uses", "Files"], ([word, count]) => [word, count, filesWith.at(word)]);
