// The lines that match a regular expression, in text files of any encoding.
//   fluentbox run examples/search.js --read . --input '{"pattern": "createHost"}'

if (!input?.pattern) throw new Error(`Say what to look for: --input '{"pattern": "text"}'`);

// Only an ASCII pattern can be sought in a file whose encoding is in doubt. For any other, that file's code page must be named.
function matchesIn(file) {
  try {
    return file.t("auto").grep(input.pattern).list();
  } catch (error) {
    if (error.code !== "DECODE_ERROR") throw error;
    return file.t(input.encoding ?? "latin1").grep(input.pattern);
  }
}

fs.Dir(".")
  .walk({ gitignore: true })
  .filterText()
  .flatMap(matchesIn)
  .map(({ file, lineNumber, text }) => `${file.relativePath}:${lineNumber}: ${text.trim()}`);
