// Puts each new story into the house style.
const stories = fs.Dir("inbox").files.excludeGlob(".{git,hg,svn,jj}").filterText().unseen();
for (const story of stories.t()) {
  if (/\bcolor/.test(story.content)) story.replace(/\bcolor/g, "colour");
  console.log(story.name, story.wordCount, "words");
  await host.notify(`${story.name} is ready`);
  story.moveTo("ready/", { onConflict: "rename" });
}
