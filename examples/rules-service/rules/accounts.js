// Files each upload by its type, and drops drafts.
for (const file of fs.Dir("inbox").files.excludeGlob(".{git,hg,svn,jj}").unseen()) {
  if (/draft/i.test(file.name)) {
    await host.notify(`Dropped ${file.name}`);
    file.delete();
  } else {
    const folder = `${file.extension || "other"}/`;
    await host.notify(`Filed ${file.name} in ${folder}`);
    file.moveTo(folder, { onConflict: "rename" });
  }
}
