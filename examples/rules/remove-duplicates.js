// Of the files with the same contents, keeps the oldest and deletes the rest. Hidden and empty files are left alone.
//   fluentbox run examples/rules/remove-duplicates.js --write ~/Pictures --dry-run

let freed = fs.FileSize(0);

for (const [original, ...copies] of fs.Dir(".").walk({ hidden: false }).filterSize({ min: 1 }).duplicates()) {
  for (const copy of copies) {
    console.log(`${copy.relativePath} is a copy of ${original.relativePath}`);
    freed = freed.plus(copy.size);
    copy.delete();
  }
}

`The copies took ${freed}.`;
