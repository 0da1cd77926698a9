"use strict";
// Runs once for each event's map, just after it. A page may have several.
(() => {
  const root = document.currentScript.closest(".event-map");
  const data = JSON.parse(root.querySelector("script[type='application/json']").textContent);
  const slider = root.querySelector("input");
  const [lineLayer, busLayer, markLayer] = ["lines", "buses", "marks"].map((name) => root.querySelector(`.event-${name}`));
  const { ink, grey, blue, red } = data.colours;

  function add(parent, tag, attributes = {}) {
    return set(parent.appendChild(document.createElementNS(parent.namespaceURI, tag)), attributes);
  }

  function set(element, attributes) {
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  }

  const r = data.radius;
  const shapes = {
    o: `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0z`,
    s: `M${-r} ${-r}h${2 * r}v${2 * r}h${-2 * r}z`,
    D: `M${-1.35 * r} 0L0 ${-1.35 * r}L${1.35 * r} 0L0 ${1.35 * r}z`,
  };
  const cross = (size) => `M${-size} ${-size}L${size} ${size}M${-size} ${size}L${size} ${-size}`;
  const at = (x, y) => ({ transform: `translate(${x} ${y})` });

  // Buses without their normal supply lie on top, so that their neighbours do not hide them on a dense map.
  const outline = { stroke: grey, "stroke-width": r / 6 };
  const [normal, affected] = [add(busLayer, "g", outline), add(busLayer, "g", outline)];
  const dots = data.buses.map((_, k) => add(normal, "path", { class: "bus", ...at(data.x[k], data.y[k]) }));
  const tips = dots.map((dot) => add(dot, "title"));
  const lines = data.lines.map((line) => add(lineLayer, "polyline", { points: line.points, fill: "none", "stroke-width": r * 0.7 }));

  const elements = data.elements.map((element) => {
    const mark = add(markLayer, "g", { class: element.kind, fill: "none", "stroke-linecap": "round" });
    if (element.kind === "closed") {
      lineLayer.after(mark);
      add(mark, "polyline", { points: element.points, stroke: blue, "stroke-width": 3 });
      add(mark, "circle", { cx: element.x, cy: element.y, r: 4.5, fill: blue });
    } else {
      const [size, colour, width] = element.kind === "out" ? [5, red, 3.5] : [3.5, blue, 2];
      for (const [stroke, extra] of [["#fff", 2], [colour, 0]]) {
        add(mark, "path", { d: cross(size), stroke, "stroke-width": width + extra, ...at(element.x, element.y) });
      }
    }
    add(mark, "title").textContent = element.tip;
    return mark;
  });

  const trucks = data.trucks.map((truck) => {
    const icon = add(markLayer, "g", { class: "truck", fill: truck.colour, stroke: ink, "stroke-width": 0.8 });
    add(icon, "path", { d: "M-11-20h14v4h5l3 4v4h-22z" });
    for (const cx of [-6, 6]) add(icon, "circle", { cx, cy: -7.5, r: 2.3, fill: ink });
    add(icon, "title").textContent = truck.name;
    return icon;
  });

  function showSupply(supply) {
    const stateOf = (bus) => supply.states[data.blocks[bus]];
    dots.forEach((dot, k) => {
      const state = data.states[stateOf(k)];
      const former = supply.formers[data.blocks[k]];
      const layer = stateOf(k) ? affected : normal;
      set(dot, { d: shapes[state.shape], fill: state.colour });
      if (dot.parentNode !== layer) layer.appendChild(dot);
      tips[k].textContent = `Bus ${data.buses[k]}: ${former ? `in the island of “${former}”` : state.name}`;
    });
    data.lines.forEach((line, k) => {
      const [from, to] = line.ends.map(stateOf);
      lines[k].setAttribute("stroke", from && from === to ? data.states[from].colour : "none");
    });
  }

  function moveTruck(truck, k, frame) {
    const [from, to] = [truck.last[frame], truck.next[frame]];
    const beside = data.trucks.slice(0, k).filter((other) => other.last[frame] === from && other.next[frame] === to);
    const [x, y] = [data.x, data.y].map((axis) => (axis[from] + axis[to]) / 2);
    set(trucks[k], { ...at(x + 7 * beside.length, y - 5 * beside.length), opacity: truck.driving[frame] ? 0.55 : 1 });
    return `“${truck.name}” is ${truck.driving[frame] ? "on the road to" : "at"} bus ${data.buses[to]}.`;
  }

  function show() {
    const frame = slider.valueAsNumber;
    const supply = data.supplies[data.supplyOf[frame]];
    showSupply(supply);
    data.elements.forEach((element, k) => elements[k].setAttribute("display", element.shown[frame] === "1" ? "inline" : "none"));
    const places = data.trucks.map((truck, k) => moveTruck(truck, k, frame));
    root.querySelector(".situation").textContent = [supply.words, ...places].join(" ");
    root.querySelector("output").textContent = data.captions[frame];
    slider.setAttribute("aria-valuetext", data.captions[frame]);
  }

  slider.addEventListener("input", show);
  show();
})();
