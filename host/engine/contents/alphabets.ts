/** The code pages of the Latin script differ in only a few letters. What tells them apart is which letters a language has. */

/** By code page, and then by language: its small letters beyond ASCII. */
const ALPHABETS: Record<string, Record<string, string>> = {
  "windows-1252": {
    fr: "àâæçéèêëîïôœùûü",
    de: "äöüßé",
    es: "áéíñóúüºª",
    pt: "áàâãçéêíóôõúüºª",
    ca: "àçéèíïóòúü",
    it: "àèéìòù",
    nl: "áäéèëïóöü",
    da: "æøåé",
    nb: "æøåéèêóòô",
    sv: "åäöéü",
    fi: "åäöšž",
    is: "áðéíóúýþæö",
  },
  "windows-1250": {
    cs: "áčďéěíňóřšťúůýž",
    sk: "áäčďéíĺľňóôŕšťúýž",
    pl: "ąćęłńóśźż",
    hu: "áéíóöőúüű",
    hr: "čćđšž",
    sl: "čćšž",
    ro: "ăâîşţ",
  },
  "windows-1254": { tr: "âçğıîöşûü" },
  "windows-1257": { et: "äõöüšž", lt: "ąčęėįšųūž", lv: "āčēģīķļņšūž" },
};

export function isOneLanguage(text: string, codePage: string): boolean {
  const letters = [...new Set(text.toLowerCase().match(/(?![a-z])\p{L}/gu))];
  return (
    letters.length > 0 &&
    Object.values(ALPHABETS[codePage]).some((alphabet) => letters.every((letter) => alphabet.includes(letter)))
  );
}
