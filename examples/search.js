// The lines that match a regular expression, in text files of any encoding.
//   fluentbox run examples/search.js --read . --input '{"pattern": "createHost"}'

if (!input?.pattern) throw new Error(`Say what to look for: --input '{"pattern": "text"}'`);

fs.Dir(".")
  .walk({ gitignore: true })
  .filterText()
  .t("auto")
  .grep(input.pattern)
  .map(({ file, lineNumber, text }) => `${file.relativePath}:${lineNumber}: ${text.trim()}`);
