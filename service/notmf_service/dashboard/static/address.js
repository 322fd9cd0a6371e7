// The view, kept in the address bar, so that a link or a wall screen opens as it was left.

/** Its fields are network, segment, corridor, from, to, at, day, step, mode, colours and theme. */
export const currentView = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** A null removes its field. */
export function changeView(changes) {
  const fields = Object.entries({ ...currentView(), ...changes }).filter(([, value]) => value !== null);
  location.replace(`#${new URLSearchParams(fields)}`);
}
