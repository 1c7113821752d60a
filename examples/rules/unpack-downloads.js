// Unpacks each archive into a folder of its name, and puts the archive away in Archives/. One whose folder is taken waits.
//   fluentbox run examples/rules/unpack-downloads.js --write ~/Downloads --dry-run

let unpacked = 0;
fs.Dir(".")
  .walk({ maxDepth: 1, hidden: false, onError: "skip" })
  .filterExtension(["zip", "tar", "tar.gz", "tgz"])
  .forEach((archive) => {
    const name = archive.stem.replace(/\.tar$/i, "");
    if (fs.fileLikeExists(`./${name}`)) return console.warn(`${name} is there already.`);
    // The Finder adds a folder of its own, which no other system can use.
    const all = archive.extractTo(`./${name}`);
    all.children.filter((child) => child.name === "__MACOSX").delete({ recursive: true });
    // Many archives have a folder of their own name inside them.
    const [first, second] = all.children.list();
    if (first instanceof fs.Dir && first.name === name && !second) {
      const wrapper = all.rename(`${name}.unpacking`);
      wrapper.dir(name).moveTo("./");
      wrapper.delete();
    }
    archive.moveTo("Archives/", { onConflict: "deduplicate" });
    unpacked++;
  });

`Unpacked ${unpacked}.`;
