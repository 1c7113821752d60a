// Files what is lying in a downloads folder by its type. Downloads that are not finished are left alone.
//   fluentbox run examples/rules/tidy-downloads.js --write ~/Downloads --dry-run

const FOLDERS = {
  Documents: "pdf doc docx odt txt md rtf epub xls xlsx ods csv ppt pptx",
  Pictures: "jpg jpeg png gif webp heic svg",
  Audio: "mp3 m4a flac wav ogg",
  Video: "mp4 mov mkv webm",
  Archives: "zip tar gz tgz bz2 xz 7z rar",
  Installers: "dmg pkg deb rpm msi exe appimage iso",
};

let filed = 0;
for (const [folder, extensions] of Object.entries(FOLDERS)) {
  filed += fs
    .Dir(".")
    .walk({ maxDepth: 1, hidden: false })
    .filterExtension(extensions.split(" "))
    // Firefox holds the final name with an empty file while it writes to NAME.part.
    .filter((file) => !fs.fileExists(`${file.path}.part`))
    .moveTo(`${folder}/`, { onConflict: "deduplicate" });
}

`Filed ${filed} of them.`;
