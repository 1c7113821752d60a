// The largest files in a folder. Names and sizes are enough, so --list will do.
//   fluentbox run examples/largest-files.js --list . --input '{"count": 20}'

fs.Dir(".")
  .files.topN(input?.count ?? 10)
  .table(["File", "Size"], (file) => [file.relativePath, file.size]);
