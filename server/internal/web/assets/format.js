// Figures and names as people read them. What was not measured is a dash.

const dash = "–";
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en");
const timeOfDay = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });

/** @param {number | null | undefined} n */
export const count = (n) => (n == null ? dash : whole.format(n));

/** @param {number | null | undefined} ppm */
export const loss = (ppm) => (ppm == null ? dash : `${threeDigits.format(ppm / 1e4)}%`);

/** @param {number | null | undefined} us */
export function delay(us) {
  if (us == null) return dash;
  if (us === 0) return "0";
  const [size, unit] = us >= 999_500 ? [1e6, "s"] : us >= 999.5 ? [1e3, "ms"] : [1, "µs"];
  return `${threeDigits.format(us / size)}\u00a0${unit}`;
}

/** @param {number} ms since the epoch */
export const clock = (ms) => timeOfDay.format(ms);

/** @param {number} ms */
export function duration(ms) {
  const s = Math.max(0, Math.floor(ms / 1000));
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  if (s < 86400) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return `${Math.floor(s / 86400)} d ${Math.floor(s / 3600) % 24} h`;
}

/** @param {string} identifier such as NO_NEIGHBOR */
export function words(identifier) {
  return identifier.toLowerCase().replaceAll("_", " ").replace(/\b(vlan|vrf)/g, (word) => word.toUpperCase());
}

/**
 * Spells out the characters that would hide, or turn round the text beside them.
 * A name that runs right to left is set apart from its neighbors.
 * @param {string} text
 */
export function name(text) {
  const shown = text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}\u200b\ufeff]/gu,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const rightToLeft = /[\u0590-\u08ff\ufb1d-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u.test(shown);
  return rightToLeft ? `\u2066\u2068${shown}\u2069\u2069` : shown;
}

/** Orders names with their numbers by value, so that 192.0.2.9 precedes 192.0.2.10. */
export const byName = new Intl.Collator("en", { numeric: true }).compare;
