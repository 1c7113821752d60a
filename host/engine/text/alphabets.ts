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
ALPHABETS["iso-8859-2"] = ALPHABETS["windows-1250"];

export const LATIN_CODE_PAGES = Object.keys(ALPHABETS);

/** The alphabets of Eastern Europe, by language. Western ones are left out, since those texts so often have names from each other's languages. */
export const EASTERN_ALPHABETS: Record<string, string | undefined> = {
  ...ALPHABETS["windows-1250"],
  ...ALPHABETS["windows-1257"],
  ro: undefined,
};

export function isOneLanguage(text: string, codePage: string): boolean {
  const letters = [...new Set(text.toLowerCase().match(/(?![a-z])\p{L}/gu))];
  return (
    letters.length > 0 &&
    Object.values(ALPHABETS[codePage]).some((alphabet) => letters.every((letter) => alphabet.includes(letter)))
  );
}

/** The code pages in which a locale's language is written. */
export function codePagesOf(locale: string | undefined): string[] {
  const language = locale?.split("-")[0].toLowerCase() ?? "";
  return LATIN_CODE_PAGES.filter((name) => Object.hasOwn(ALPHABETS[name], language));
}
