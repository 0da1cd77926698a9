"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const bytes = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const grades = bytes(data.grades);
  const voltages = new DataView(bytes(data.voltages).buffer);
  const middleGrade = (data.colours.length - 2) / 2;
  const slider = byId("hour");

  function add(parent, tag, attributes = {}) {
    const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  }

  // Buses out of band lie on top, so that their neighbours do not hide them on a dense map.
  const outline = { stroke: "#7b8794", "stroke-width": data.radius / 8 };
  const [inBand, outOfBand] = [add(byId("buses"), "g", outline), add(byId("buses"), "g")];
  const dots = data.buses.map((_, k) => add(inBand, "circle", { cx: data.x[k], cy: data.y[k], r: data.radius }));
  const tips = dots.map((dot) => add(dot, "title"));

  const trucks = data.trucks.map((truck) => {
    const icon = add(byId("trucks"), "g", { class: "truck", fill: truck.colour, stroke: "#1f2933", "stroke-width": 0.8 });
    add(icon, "path", { d: "M-11-20h14v4h5l3 4v4h-22z" });
    for (const cx of [-6, 6]) add(icon, "circle", { cx, cy: -7.5, r: 2.3, fill: "#1f2933" });
    add(icon, "title").textContent = truck.name;
    return icon;
  });

  function colourBuses(frame) {
    dots.forEach((dot, k) => {
      const cell = frame * dots.length + k;
      const grade = grades[cell];
      const monitored = grade < data.colours.length - 1;
      const isOut = monitored && Math.abs(grade - middleGrade) > middleGrade - 2;
      const layer = isOut ? outOfBand : inBand;
      const pu = voltages.getUint16(2 * cell, true) / data.countsPerPu;
      const state = isOut ? ", out of band" : monitored ? "" : ", not monitored";
      dot.setAttribute("fill", data.colours[grade]);
      if (dot.parentNode !== layer) layer.appendChild(dot);
      tips[k].textContent = `Bus ${data.buses[k]}: ${pu ? `${pu.toFixed(4)} pu` : "no voltage"}${state}`;
    });
  }

  function moveTruck(truck, k, frame) {
    const [from, to] = [truck.last[frame], truck.next[frame]];
    const beside = data.trucks.slice(0, k).filter((other) => other.last[frame] === from && other.next[frame] === to);
    const [x, y] = [data.x, data.y].map((axis) => (axis[from] + axis[to]) / 2);
    trucks[k].setAttribute("transform", `translate(${x + 7 * beside.length} ${y - 5 * beside.length})`);
    trucks[k].setAttribute("opacity", truck.driving[frame] ? 0.55 : 1);
    return `“${truck.name}” is ${truck.driving[frame] ? "on the road to" : "at"} bus ${data.buses[to]}.`;
  }

  function show() {
    const frame = slider.valueAsNumber;
    colourBuses(frame);
    byId("whereabouts").textContent = data.trucks.map((truck, k) => moveTruck(truck, k, frame)).join(" ");
    byId("moment").textContent = data.captions[frame];
    slider.setAttribute("aria-valuetext", data.captions[frame]);
  }

  slider.addEventListener("input", show);
  show();
})();
