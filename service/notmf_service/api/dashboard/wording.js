// Numbers, durations and times as the page prints them.

export const count = (number) => number.toLocaleString("en");
export const percent = (share) => `${Math.round(100 * share)}%`;

export function duration(minutes) {
  if (minutes < 60) return `${Math.floor(minutes)} min`;
  if (minutes < 48 * 60) return `${Number((minutes / 60).toFixed(1))} h`;
  return `${count(Math.floor(minutes / (24 * 60)))} days`;
}

/** Formats instants on the wall clock of a time zone. */
export function clockOf(timeZone) {
  const format = (fields) => {
    const formatter = new Intl.DateTimeFormat("en-GB", { timeZone, ...fields });
    return (instant) => formatter.format(new Date(instant));
  };
  const time = { hour: "2-digit", minute: "2-digit" };
  const day = { day: "numeric", month: "short" };
  return {
    time: format(time),
    dayAndTime: format({ weekday: "short", ...day, ...time }),
    full: format({ ...day, year: "numeric", ...time }),
  };
}
