// The view, kept in the address bar: a network, a segment, and a step counted from the origin.

const NEXT_STEP = 1;

export function currentView() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const step = Number.parseInt(fields.get("step"), 10);
  return {
    network: fields.get("network"),
    segment: fields.get("segment"),
    step: Number.isNaN(step) ? NEXT_STEP : step,
  };
}

export function changeView(changes) {
  const fields = Object.entries({ ...currentView(), ...changes });
  location.replace(`#${new URLSearchParams(fields.filter(([, value]) => value !== null))}`);
}
