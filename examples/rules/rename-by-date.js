// Puts the day that each picture was last changed before its name. Running it again changes nothing.
//   fluentbox run examples/rules/rename-by-date.js --write ~/Pictures --dry-run

const renamed = fs
  .Dir(".")
  .walk({ hidden: false })
  .filterExtension(["jpg", "jpeg", "png", "heic", "mp4", "mov"])
  .excludeNameRegex(/^\d{4}-\d\d-\d\d.*$/s)
  .moveTo((file) => `${file.dir.path}/${formatDate(file.modTime, "YYYY-MM-DD")} ${file.name}`, {
    onConflict: "rename",
  });

`Renamed ${renamed} of them.`;
