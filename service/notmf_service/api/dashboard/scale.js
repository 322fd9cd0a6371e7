// Colours for speed as a share of free flow. Each slower band is lighter than the last, so the
// order survives any colour blindness, and congestion stands out on a dark ground.

export const BANDS = [
  { from: 0.9, colour: "#346a9a", label: "90%+" },
  { from: 0.75, colour: "#8078c8", label: "75–90" },
  { from: 0.6, colour: "#dc7ab8", label: "60–75" },
  { from: 0.45, colour: "#ffa562", label: "45–60" },
  { from: 0, colour: "#ffec6e", label: "Under 45" },
];
export const UNKNOWN = "#2b333f";

/** An index into BANDS, or -1 for NaN. */
export const bandOf = (share) => BANDS.findIndex((band) => share >= band.from);
export const colourOf = (share) => BANDS[bandOf(share)]?.colour ?? UNKNOWN;
