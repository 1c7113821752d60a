// How much of a project is in each language, leaving out what git ignores.
//   fluentbox run examples/lines-by-language.js --read .

const LANGUAGES = {
  c: "C",
  css: "CSS",
  go: "Go",
  html: "HTML",
  java: "Java",
  js: "JavaScript",
  json: "JSON",
  md: "Markdown",
  mjs: "JavaScript",
  py: "Python",
  rs: "Rust",
  sh: "Shell",
  ts: "TypeScript",
};

fs.Dir(".")
  .walk({ gitignore: true })
  .filterExtension(Object.keys(LANGUAGES))
  // Lines count the same in any code page, and Latin-1 has a character for every byte.
  .mapSelf((file) => (file.t(undefined, false).lineCount > 0 ? file.t() : file.t("latin1")))
  .groupBy((file) => LANGUAGES[file.extension.toLowerCase()])
  .items()
  .map(([language, files]) => [language, files.length(), files.map((file) => file.lineCount).sum()])
  .sortDesc(([, , lines]) => lines)
  .table(["Language", "Files", "Lines"]);
