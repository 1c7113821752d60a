const TIME =
  /^(?:UTC )?(\d{4})[:/-](\d\d)[:/-](\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d)(\.\d+)?)?)? ?(Z|UTC|[+-]\d\d:?\d\d)?/;

/**
 * Turns a time as EXIF, XMP or MediaInfo writes it into ISO 8601. It gives `undefined` for anything else, such as the
 * zeros or blanks of a camera with no clock.
 */
export function isoTime(text: unknown): string | undefined {
  const [whole, year, month, day, hour = "00", minute = "00", second = "00", fraction = "", zone = ""] =
    TIME.exec(String(text).trim()) ?? [];
  if (!whole) return undefined;
  const offset = whole.includes("UTC") ? "Z" : zone.replace(/(\d\d)(\d\d)/, "$1:$2");
  const time = `${year}-${month}-${day}T${hour}:${minute}:${second}${fraction.slice(0, 4)}${offset}`;
  return Number(year) > 0 && !Number.isNaN(Date.parse(time)) ? time : undefined;
}
