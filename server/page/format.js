// Numbers as people read them.

const WHOLE = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number | null} number `null` is a figure that is not known. */
export function whole(number) {
  return number === null ? "–" : WHOLE.format(number);
}

/** @param {number} number */
export function short(number) {
  return SHORT.format(number).replace("K", "k");
}

/**
 * Rounds down, so that only complete coverage reads as 100%.
 *
 * @param {number} number
 */
export function percent(number) {
  return `${Math.floor(number * 10) / 10}%`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function counted(number, noun) {
  return `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number | null} number */
export function bytes(number) {
  if (number === null) return "–";
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(number, 1)) / 10), units.length - 1);
  const scaled = number / 1024 ** power;
  return `${scaled.toFixed(power > 0 && scaled < 100 ? 1 : 0)} ${units[power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 120) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  return `${Math.round(seconds / 60)} min`;
}
