// Arranges music by its tags, as Artist/Album/03 Title.mp3. A file with no artist or title stays where it is.
//   fluentbox run examples/rules/music-by-tags.js --write ~/Music --dry-run

// An album stays together under its own artist, and a later disc's tracks are 2-03.
// A tag can hold anything, such as "AC/DC" or "..".
const asName = (tag) => [...tag.replace(/[\x00-\x1f/\\:*?"<>|]|^[.~]/g, "_")].slice(0, 60).join("");

const moved = fs
  .Dir(".")
  .walk({ hidden: false, onError: "skip" })
  .filterMime("audio/*")
  .moveTo(
    (file) => {
      const { artist, albumArtist = artist, album = "Singles", title, disc, track } = file.metadata();
      if (!artist || !title) return file.path;
      const number = track ? `${disc > 1 ? `${disc}-` : ""}${String(track).padStart(2, "0")} ` : "";
      return `${asName(albumArtist)}/${asName(album)}/${number}${asName(title)}${file.name.slice(file.stem.length)}`;
    },
    { onConflict: "deduplicate" },
  );

`Moved ${moved}.`;
