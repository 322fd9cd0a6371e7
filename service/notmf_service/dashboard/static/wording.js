// Numbers, durations and times as the page prints them.

export const count = (number) => number.toLocaleString("en");
export const percent = (share) => `${Math.round(100 * share)}%`;
export const change = (ratio) => `${ratio < 1 ? "−" : "+"}${percent(Math.abs(ratio - 1))}`;
export const minutes = (seconds) => (seconds / 60).toFixed(seconds < 600 ? 1 : 0);

/** The unit of distance that goes with a unit of speed: its metres, and its name. */
export const distanceUnit = (unit) => (unit === "mph" ? [1609.344, "miles"] : [1000, "km"]);

export function distance(metres, unit) {
  const [size, name] = distanceUnit(unit);
  return `${(metres / size).toFixed(1)} ${name}`;
}

export function duration(minutes) {
  if (minutes < 60) return `${Math.floor(minutes)} min`;
  if (minutes < 48 * 60) return `${Number((minutes / 60).toFixed(1))} h`;
  return `${count(Math.floor(minutes / (24 * 60)))} days`;
}

/** A sentence of the server's, without code marks or advice to programmers, and in local time. */
export const plain = (text, clock) => text
  .replace(/\d{4}-\d\d-\d\dT[\d:]+Z/g, (instant) => clock?.dayAndTime(instant) ?? instant)
  .replace(/[:;.] [^:;.]*\b(POST|PUT|NOTMF_\w+)\b.*$/, "")
  .replaceAll("`", "")
  .replace(/^./, (first) => first.toUpperCase());

/** Formats instants on the wall clock of a time zone. */
export function clockOf(timeZone) {
  const format = (fields, locale = "en-GB") => {
    const formatter = new Intl.DateTimeFormat(locale, { timeZone, ...fields });
    return (instant) => formatter.format(new Date(instant));
  };
  const time = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  const day = { day: "numeric", month: "short" };
  const clockTime = format(time);
  return {
    time: clockTime,
    minuteOfDay: (instant) => clockTime(instant).split(":").reduce((hours, minutes) => 60 * hours + Number(minutes)),
    weekday: format({ weekday: "short" }),
    date: format({}, "sv-SE"), // which is YYYY-MM-DD
    dayAndTime: format({ weekday: "short", ...day, ...time }),
    full: format({ ...day, year: "numeric", ...time }),
  };
}
