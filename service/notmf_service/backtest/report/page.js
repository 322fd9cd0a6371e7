const axis = {
  gridcolor: "#edf0f3",
  zeroline: false,
  automargin: true,
  ticklabelstandoff: 5,
  title: { standoff: 10 },
};
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#55616e" },
    margin: { l: 48, r: 12, t: 8, b: 28 },
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: "white", bordercolor: "#dde2e7", namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  },
};

for (const spec of document.querySelectorAll("figure > script")) {
  const { data, layout } = JSON.parse(spec.textContent);
  Plotly.newPlot(
    spec.previousElementSibling,
    data,
    { ...layout, template },
    { responsive: true, displayModeBar: false },
  );
}
