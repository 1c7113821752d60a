// Unpacks each archive into a folder of its name, and puts the archive away in Archives/. One whose folder is taken waits.
//   fluentbox run examples/rules/unpack-downloads.js --write ~/Downloads --dry-run

let unpacked = 0;
fs.Dir(".")
  .walk({ maxDepth: 1, hidden: false, onError: "skip" })
  .filterExtension(["zip", "tar", "tar.gz", "tgz"])
  .forEach((archive) => {
    const name = archive.stem.replace(/\.tar$/i, "");
    if (fs.fileLikeExists(`./${name}`)) return console.warn(`${name} is there already.`);
    // Many archives have that folder inside them.
    const isWrapped = archive.archiveEntries().every(({ path }) => `${path}/`.startsWith(`${name}/`));
    archive.extractTo(isWrapped ? "." : `./${name}`);
    archive.moveTo("Archives/", { onConflict: "deduplicate" });
    unpacked++;
  });

`Unpacked ${unpacked}.`;
