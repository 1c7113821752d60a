// Files with the same contents, the most wasteful first. Nothing is changed.
//   fluentbox run examples/find-duplicates.js --read ~/Pictures

fs.Dir(".")
  .files.filterSize({ min: 1 })
  .duplicates()
  .map(([original, ...copies]) => ({ original, copies, wasted: fs.FileSize(original.byteCount * copies.length) }))
  .sortDesc(({ wasted }) => wasted)
  .table(["Oldest", "Copies", "Wasted"], ({ original, copies, wasted }) => [
    original.relativePath,
    copies.map((copy) => copy.relativePath).join(", "),
    wasted,
  ]);
