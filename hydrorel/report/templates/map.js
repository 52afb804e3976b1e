// The map's controls, and the panel that tells what a chosen node or link means.
class NetworkMap {
  static LISTED = 40;
  static OWN_TABLES = { node: ["nodes", "tanks", "stranded"], link: ["actions", "links", "sewers"] };

  constructor(map) {
    this.map = map;
    const positions = (ids) => new Map(ids.map((id, at) => [id, at]));
    this.index = { node: positions(map.nodes.ids), link: positions(map.links.ids) };
    const members = columnOf("segments", "links")?.items;
    this.segments = new Map(members?.map((links, row) => [columnOf("segments", "id")?.text[row], links]));
    for (const [name, links] of this.segments) if (!this.index.link.has(name)) this.index.link.set(name, this.index.link.get(links[0]));
    this.stage = byId("stage");
    this.canvas = new NetworkCanvas(map, this.stage, (pen) => this.drawMarks(pen));
    const [left, top, right, bottom] = this.canvas.whole;
    if (map.links.ids.length > 500) this.stage.parentNode.classList.add("large");
    else if (bottom - top < 0.2 * (right - left)) this.stage.parentNode.classList.add("flat");
    this.setView(0);
    byId("view")?.addEventListener("change", (event) => this.setView(event.target.selectedIndex));
    this.listenToPointer();
    this.listenToKeys();
    this.listenToSearch();
  }

  idOf(kind, at) { return this.map[`${kind}s`].ids[at]; }
  titleOf(kind, at) { return `${capital(this.map[`${kind}s`].kinds[at])} ${this.idOf(kind, at)}`; }
  find(kind, ids) { return ids.map((id) => this.index[kind].get(id)).filter((at) => at !== undefined); }

  /** An ID that chooses its node or link when pressed, or plain text if the map does not have it. */
  button(kind, id) {
    const at = this.index[kind]?.get(id);
    const onclick = () => {
      this.choose([kind, at], true);
      this.stage.parentNode.scrollIntoView({ block: "nearest" });
    };
    return at === undefined ? id : element("button", { className: "id", onclick }, id);
  }

  setView(number) {
    const view = (this.canvas.view = this.map.views[number]), { nodes, links } = this.map;
    const entry = (label, draw) => {
      const sample = element("canvas", { width: 78, height: 63 }), pen = sample.getContext("2d");
      pen.scale(3, 3);
      draw(pen);
      return element("p", {}, sample, label);
    };
    const section = (shading, draw) =>
      element("section", {}, element("h4", {}, shading.title), shading.bands.map((band) => entry(band.label, (pen) => draw(pen, band))).reverse());
    const kinds = new Set([...nodes.kinds, ...links.kinds]);
    const symbols = [...SYMBOLS.keys()].filter((kind) => kinds.has(kind));
    const parts = [
      view.nodes && section(view.nodes, (pen, band) => drawDot(pen, 13, 10.5, dotRadius(band.size, 1), band.colour)),
      view.links && section(view.links, (pen, band) => {
        pen.fillStyle = band.colour;
        pen.fillRect(1, 10.5 - linkWidth(band.size, 1) / 2, 24, linkWidth(band.size, 1));
      }),
      symbols.length && element("section", {}, symbols.map((kind) => entry(capital(kind), (pen) => drawSymbol(pen, kind, 13, 10.5, 6)))),
    ];
    byId("legend").replaceChildren(...parts.filter(Boolean));
    byId("view-name")?.replaceChildren(byId("view").options[number].text);
    if (this.chosen) this.choose(this.chosen);
    this.canvas.draw();
  }

  /** The figure that colours a node or link, in words. */
  shadeOf(kind, at) {
    const shading = this.canvas.view[`${kind}s`];
    return shading?.text[at] ? [shading.title, shading.text[at]] : null;
  }

  /** The first row of a table that is about this ID, as a function from a column's name to its list. */
  listsOf(table, id) {
    const row = columnOf(table, "id")?.text.indexOf(id) ?? -1;
    return (name) => (row < 0 ? undefined : columnOf(table, name)?.items?.[row]);
  }

  /** The nodes whose sewage reaches an outfall, with one link left out. */
  draining(without) {
    const { links, nodes, outfalls } = this.map;
    if (!this.inflows) {
      this.inflows = nodes.ids.map(() => []);
      links.to.forEach((node, link) => this.inflows[node].push(link));
    }
    const reached = new Set(outfalls);
    for (const node of reached) for (const link of this.inflows[node]) if (link !== without) reached.add(links.from[link]);
    return reached;
  }

  /** Whom a link, or a segment, leaves short by itself; undefined if the result does not say. */
  hitBy(name) { return this.listsOf("links", name)("nodes_hit") ?? this.listsOf("segments", name)("nodes_hit"); }

  /** In a looped network most links do harm only together with another. These are the listed sets where this one does. */
  jointFailures(name) {
    const partners = new Set(), jointly = new Set(), table = tables.has("cut_sets") ? "cut_sets" : "states";
    const sets = (columnOf(table, "segments") ?? columnOf(table, "links"))?.items ?? [], hits = columnOf(table, "nodes_hit")?.items;
    let fewest = Infinity;
    sets.forEach((set, row) => {
      if (set.length < 2 || !set.includes(name)) return;
      const others = set.filter((other) => other !== name);
      if (hits) {
        // It is not to blame for what the others do without it.
        const without = sets.flatMap((smaller, at) => (smaller.every((one) => others.includes(one)) ? hits[at] : []));
        const anyway = new Set([...without, ...set.flatMap((one) => this.hitBy(one) ?? [])]);
        const added = hits[row].filter((node) => !anyway.has(node));
        if (!added.length) return;
        for (const node of added) jointly.add(node);
      }
      fewest = Math.min(fewest, set.length);
      if (set.length === fewest) for (const other of others) partners.add(other);
    });
    return { partners, jointly, isCutSet: table === "cut_sets" && sets.some((set) => set.length === 1 && set[0] === name) };
  }

  /** Whom a link's failure hits: the nodes and links to mark, and the words for the panel. */
  effectsOfLink(link) {
    const { nodes, outfalls, harm } = this.map, id = this.idOf("link", link), words = [];
    if (outfalls) {
      const still = this.draining(link), hit = [...this.draining(-1)].filter((node) => !still.has(node));
      const heading = hit.length ? `Its failure cuts ${counted(hit.length, "node")} off from the outfall` : "Its failure alone cuts off no node: the sewage has another way.";
      return { hit, words: this.paragraph(heading, "node", hit.map((node) => nodes.ids[node]), "hit") };
    }
    const segment = [...this.segments].find(([, links]) => links.includes(id));
    const name = segment?.[0] ?? id, ofSegment = this.listsOf("segments", name);
    const alone = this.hitBy(name);
    // A run that stopped early may not have tried this link, so an empty list proves nothing.
    const heading = alone?.length ? `Its failure alone leaves ${counted(alone.length, "consumer")} ${harm}` : `No consumer was found ${harm} when it alone fails`;
    if (alone) words.push(...this.paragraph(heading, "node", alone, "hit"));

    const { partners, jointly, isCutSet } = this.jointFailures(name);
    if (isCutSet) words.push(element("h4", {}, "Its failure alone is a cut set"));
    if (jointly.size) words.push(...this.paragraph(`Its likeliest joint failures leave ${counted(jointly.size, "consumer")} ${harm}`, "node", [...jointly], "joint"));
    if (partners.size) words.push(...this.paragraph("It does harm together with", "link", [...partners], "partner"));
    if (segment?.[1].length > 1) words.push(...this.paragraph("Its segment closes with it", "link", segment[1].filter((other) => other !== id)));
    if (ofSegment("valves_to_close")?.length) words.push(...this.paragraph("Valves to close", "", ofSegment("valves_to_close")));
    return { words, hit: this.find("node", alone ?? []), jointly: this.find("node", [...jointly]), links: this.find("link", segment?.[1] ?? []), partners: this.find("link", [...partners]) };
  }

  effectsOfNode(node) {
    const id = this.idOf("node", node), hits = columnOf("links", "nodes_hit")?.items, ids = columnOf("links", "id")?.text;
    const ofTank = this.listsOf("tanks", id)("nodes_hit");
    if (ofTank) return { hit: this.find("node", ofTank), words: this.paragraph(`With it empty, ${counted(ofTank.length, "consumer")} fare worse`, "node", ofTank, "hit") };
    if (!hits || !ids || !columnOf("nodes", "id")?.text.includes(id)) return { words: [] };
    const culprits = ids.filter((_, row) => hits[row].includes(id));
    const heading = culprits.length ? `It is ${this.map.harm} if ${culprits.length > 1 ? `any one of ${counted(culprits.length, "link")}` : "this link"} fails` : `No single failure was found to leave it ${this.map.harm}`;
    return { partners: this.find("link", culprits), words: this.paragraph(heading, "link", culprits, "partner") };
  }

  paragraph(heading, kind, ids, className = "") {
    return [element("h4", { className: ids.length ? className : "" }, heading), element("p", {}, listing(ids, NetworkMap.LISTED, (id) => this.button(kind, id)))];
  }

  factsOf(kind, at) {
    const facts = new Map(), id = this.idOf(kind, at);
    for (const table of NetworkMap.OWN_TABLES[kind]) {
      const key = columnOf(table, table === "actions" ? "link" : "id"), row = key?.text.indexOf(id) ?? -1;
      for (const column of row < 0 ? [] : tables.get(table).columns) {
        if (column !== key && !["kind", "from", "to"].includes(column.name) && !column.items && column.text[row]) facts.set(column.label, column.text[row]);
      }
    }
    if (!facts.size && this.shadeOf(kind, at)) facts.set(...this.shadeOf(kind, at));
    return facts.size && element("dl", {}, [...facts].flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
  }

  choose(chosen, travel = false) {
    const panel = byId("chosen");
    [this.chosen, panel.hidden] = [chosen, !chosen];
    if (chosen) {
      const [kind, at] = chosen, { nodes, links } = this.map;
      const { words, hit = [], jointly = [] } = (this.effects = kind === "link" ? this.effectsOfLink(at) : this.effectsOfNode(at));
      const close = element("button", { className: "close", ariaLabel: "Close", onclick: () => this.choose(null) }, "×");
      const ends = kind === "link" && element("p", { className: "note" }, "From ", this.button("node", nodes.ids[links.from[at]]), " to ", this.button("node", nodes.ids[links.to[at]]));
      panel.replaceChildren(element("div", {}, close, element("h3", {}, this.titleOf(kind, at)), ends, words, this.factsOf(kind, at)));
      this.canvas.resize();
      const shown = [...(kind === "link" ? [links.from[at], links.to[at]] : [at]), ...hit, ...jointly];
      if (travel) this.canvas.show(shown.flatMap((node) => nodes.xy.slice(2 * node, 2 * node + 2)));
    }
    this.canvas.mark();
  }

  /** Returns what must be named first. */
  drawMarks(pen) {
    const { canvas } = this, named = [];
    const ring = (node, radius, width) => {
      pen.beginPath();
      pen.arc(...canvas.nodeAt(node), radius, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: INK, lineWidth: width }).stroke();
    };
    const outline = ([kind, at], colour, width) => (kind === "node" ? ring(at, 6 + 5 * canvas.fineness, width / 2) : canvas.strokeLinks(pen, [at], colour, width));
    if (this.chosen) {
      const { hit = [], jointly = [], links = [], partners = [] } = this.effects, radius = Math.max(2.4, 7.5 * canvas.fineness);
      pen.fillStyle = hit.length + jointly.length + partners.length ? "#ffffff99" : "#ffffff40";
      pen.fillRect(0, 0, canvas.width, canvas.height);
      pen.setLineDash([1, 6]);
      canvas.strokeLinks(pen, partners, INK, 3.5);
      pen.setLineDash([]);
      canvas.strokeLinks(pen, links, INK, 3.5);
      outline(this.chosen, INK, 7);
      for (const node of jointly) {
        drawDot(pen, ...canvas.nodeAt(node), radius, "#c8480f");
        drawDot(pen, ...canvas.nodeAt(node), 0.55 * radius, "#fff");
      }
      for (const node of hit) if (canvas.inSight(canvas.nodeAt(node))) drawDot(pen, ...canvas.nodeAt(node), radius, "#c8480f");
      const some = (kind, members) => (members.length <= 15 ? members.map((at) => [kind, at]) : []);
      named.push(this.chosen, ...some("node", [...hit, ...jointly]), ...some("link", partners));
    }
    if (this.hovered) outline(this.hovered, "#1c273366", this.hovered[0] === "node" ? 3 : 9);
    return named;
  }

  hover(found, x, y) {
    const tip = byId("tip");
    tip.hidden = !found;
    this.stage.style.cursor = found ? "pointer" : "";
    if (found) {
      tip.replaceChildren(element("b", {}, this.titleOf(...found)), element("div", {}, this.shadeOf(...found)?.join(": ")));
      tip.style.left = `${Math.max(0, Math.min(x + 14, this.canvas.width - tip.offsetWidth - 4))}px`;
      tip.style.top = `${y + 70 > this.canvas.height ? y - 58 : y + 16}px`;
    }
    if (String(found) === String(this.hovered ?? null)) return;
    this.hovered = found;
    this.canvas.mark();
  }

  listenToPointer() {
    const { stage, canvas } = this, down = new Map();
    const place = (event) => {
      const { left, top } = stage.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    let travelled = 0;
    stage.onpointerdown = (event) => {
      if (event.button || event.target.closest("button")) return;
      stage.setPointerCapture(event.pointerId);
      down.set(event.pointerId, place(event));
      travelled = down.size > 1 ? Infinity : 0;
    };
    stage.onpointermove = (event) => {
      const [x, y] = place(event), before = down.get(event.pointerId);
      if (!before) return this.hover(canvas.pick(x, y), x, y);
      if ((travelled += Math.hypot(x - before[0], y - before[1])) < 5) return down.set(event.pointerId, [x, y]);
      const other = [...down.values()].find((point) => point !== before);
      const span = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      if (other) canvas.zoom(span([x, y]) / span(before), ...other);
      else canvas.pan(x - before[0], y - before[1]);
      down.set(event.pointerId, [x, y]);
      this.hover(null);
    };
    stage.onpointerup = (event) => down.delete(event.pointerId) && travelled < 5 && this.choose(canvas.pick(...place(event)));
    stage.onpointercancel = (event) => down.delete(event.pointerId);
    stage.onpointerleave = () => this.hover(null);
    stage.addEventListener("wheel", (event) => {
      if (event.deltaY > 0 && canvas.isFitted()) return; // there is no more to see, so the page scrolls on
      event.preventDefault();
      canvas.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...place(event));
      this.hover(null);
    }, { passive: false });
    byId("zoom-in").onclick = () => canvas.zoom(1.8);
    byId("zoom-out").onclick = () => canvas.zoom(1 / 1.8);
    byId("zoom-all").onclick = () => canvas.move(canvas.home);
  }

  listenToKeys() {
    const { canvas } = this, closer = () => canvas.zoom(1.4);
    const actions = {
      ArrowLeft: () => canvas.pan(60, 0), ArrowRight: () => canvas.pan(-60, 0),
      ArrowUp: () => canvas.pan(0, 60), ArrowDown: () => canvas.pan(0, -60),
      "+": closer, "=": closer, "-": () => canvas.zoom(1 / 1.4), Escape: () => this.choose(null),
    };
    this.stage.onkeydown = (event) => {
      if (!actions[event.key] || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      actions[event.key]();
    };
  }

  listenToSearch() {
    const input = byId("search"), list = byId("matches");
    const all = ["link", "node"].flatMap((kind) => this.map[`${kind}s`].ids.map((id, at) => ({ found: [kind, at], id: id.toLowerCase() })));
    let matches = [], active = 0;
    const open = (isOpen) => ([list.hidden, input.ariaExpanded] = [!isOpen, String(isOpen)]);
    const take = (match) => {
      open(false);
      this.choose(match.found, true);
    };
    const show = () => {
      const option = (match, at) => element("li", { role: "option", ariaSelected: String(at === active), onmousedown: () => take(match) }, this.titleOf(...match.found));
      list.replaceChildren(...(matches.length ? matches.map(option) : [element("li", { className: "note" }, "No such node or link")]));
      open(input.value.trim() !== "");
    };
    input.oninput = () => {
      const typed = input.value.trim(), wanted = typed.toLowerCase();
      const rank = ({ found, id }) => (this.idOf(...found) === typed ? -1 : (id.startsWith(wanted) ? 0 : 1000) + id.length);
      const titled = ({ found }) => wanted.includes(" ") && this.titleOf(...found).toLowerCase().startsWith(wanted);
      matches = wanted ? all.filter((one) => one.id.includes(wanted) || titled(one)).sort((a, b) => rank(a) - rank(b)).slice(0, 10) : [];
      active = 0;
      show();
    };
    input.onblur = () => open(false);
    input.onkeydown = (event) => {
      const step = { ArrowDown: 1, ArrowUp: matches.length - 1 }[event.key];
      if (!matches.length) return;
      if (event.key === "Enter") take(matches[active]);
      if (step === undefined) return;
      event.preventDefault();
      active = (active + step) % matches.length;
      show();
    };
  }
}

const networkMap = data.map && new NetworkMap(data.map);
