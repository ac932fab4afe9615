// A figure with a plot of its last two minutes. Pointer and arrow keys read earlier values.

import { html, svg, update } from "./dom.js";
import { duration } from "./format.js";

const WINDOW_SECONDS = 120;
/** The window starts this narrow and widens, so that a page just opened shows its line. */
const FIRST_WINDOW_SECONDS = 15;
/** Samples further apart, as in a hidden tab, are not joined by a line. */
const GAP_SECONDS = 10;

/** @typedef {{time: number, value: number | null}} Sample */

/**
 * @typedef {object} Look
 * @property {string} name
 * @property {string} title
 * @property {(value: number) => string} figure
 * @property {(value: number) => string} tick
 * @property {number} leastTop the scale never ends below this
 */

export class Plot {
  /** @type {Sample[]} */
  #samples = [];
  /** @type {Sample | undefined} */
  #picked;
  #caption = "";
  #look;
  #reading = html("p", { class: "reading" });
  #canvas = html("div", { class: "canvas", role: "slider", tabindex: 0, "aria-valuemax": 0 });

  /** @param {Look} look */
  constructor(look) {
    this.#look = look;
    const title = html("h2", {}, look.title);
    const box = { id: look.name, class: "card plot" };
    this.element = html("section", box, title, this.#reading, this.#canvas);
    this.#canvas.setAttribute("aria-label", `${look.title}, by time`);
    this.#canvas.setAttribute("aria-valuemin", String(-WINDOW_SECONDS));
    this.#canvas.addEventListener("pointermove", (event) => this.#point(event));
    this.#canvas.addEventListener("keydown", (event) => this.#step(event));
    for (const leaving of ["pointerleave", "blur"]) {
      this.#canvas.addEventListener(leaving, () => this.#pick(undefined));
    }
    this.#draw();
  }

  /**
   * @param {Sample} sample
   * @param {string} caption the unit, or why there is no value
   */
  add(sample, caption) {
    this.#samples = this.#samples.filter(({ time }) => time >= sample.time - WINDOW_SECONDS);
    this.#samples.push(sample);
    this.#caption = caption;
    this.#pick(this.#samples.find((each) => each === this.#picked));
  }

  get #now() {
    return this.#samples.at(-1)?.time ?? 0;
  }

  get #span() {
    return Math.max(FIRST_WINDOW_SECONDS, this.#now - (this.#samples[0]?.time ?? 0));
  }

  /** @param {Sample | undefined} sample */
  #pick(sample) {
    this.#picked = sample;
    this.#draw();
  }

  /** @param {PointerEvent} event */
  #point(event) {
    const { right, width } = this.#canvas.getBoundingClientRect();
    const time = this.#now - ((right - event.clientX) / width) * this.#span;
    const nearest = this.#samples.toSorted(
      (a, b) => Math.abs(a.time - time) - Math.abs(b.time - time),
    );
    this.#pick(nearest[0]);
  }

  /** @param {KeyboardEvent} event */
  #step(event) {
    const last = this.#samples.length - 1;
    const at = this.#picked ? this.#samples.indexOf(this.#picked) : last;
    const to = { ArrowLeft: Math.max(at - 1, 0), ArrowRight: at + 1, Home: 0, End: last }[
      event.key
    ];
    if (to === undefined) return;
    event.preventDefault();
    this.#pick(to < last ? this.#samples[to] : undefined);
  }

  #draw() {
    const shown = this.#picked ?? this.#samples.at(-1);
    const age = this.#now - (shown?.time ?? 0);
    const figure = typeof shown?.value === "number" ? this.#look.figure(shown.value) : "–";
    const caption = age > 0 ? `${duration(age)} ago` : this.#caption;
    update(
      this.#reading,
      html("strong", {}, figure),
      " ",
      html("span", { class: "quiet" }, caption),
    );
    this.#canvas.setAttribute("aria-valuenow", String(-Math.round(age)));
    this.#canvas.setAttribute("aria-valuetext", `${figure} ${caption}`);

    const top = roundUp(Math.max(this.#look.leastTop, ...this.#samples.map((s) => s.value ?? 0)));
    /** @param {number} time */
    const x = (time) => (100 - (100 * (this.#now - time)) / this.#span).toFixed(2);
    const shapes = segments(this.#samples).flatMap((segment) => {
      const points = segment.map(
        ({ time, value }) => `${x(time)},${100 - (100 * (value ?? 0)) / top}`,
      );
      const ends = [segment.at(-1), segment[0]].map((end) => `${x(end?.time ?? 0)},100`);
      return [
        svg("polygon", { class: "area", points: [...points, ...ends].join(" ") }),
        svg("polyline", { class: "line", points: points.join(" ") }),
      ];
    });
    update(
      this.#canvas,
      html("span", { class: "tick" }, this.#look.tick(top)),
      svg(
        "svg",
        { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
        svg("path", { class: "grid", d: "M0 0H100M0 50H100M0 100H100" }),
        ...shapes,
        this.#picked && svg("path", { class: "cursor", d: `M${x(this.#picked.time)} 0V100` }),
      ),
      html("span", { class: "tick" }, `${duration(this.#span)} ago`, html("span", {}, "now")),
    );
  }
}

/**
 * The next round number.
 *
 * @param {number} value
 */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

/**
 * The runs of samples that a line may join.
 *
 * @param {Sample[]} samples
 */
function segments(samples) {
  /** @type {Sample[][]} */
  const all = [];
  samples.forEach((sample, index) => {
    if (sample.value === null) return;
    const before = samples[index - 1];
    const follows = before && before.value !== null && sample.time - before.time < GAP_SECONDS;
    if (follows) all.at(-1)?.push(sample);
    else all.push([sample]);
  });
  return all;
}
