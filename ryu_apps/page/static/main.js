// Feeds the view from a recording, or by polling the global app.

import { byId, setText } from "./dom.js";
import { saveRecording } from "./saving.js";
import { GlobalApp, Recording, isOpen } from "./sources.js";
import { View } from "./view.js";

const POLL_MS = { busy: 150, idle: 500, most: 3000 };
const REST_PER_WORK = 3; // a large update's timeline costs the controller time that the update needs

class Page {
  #source;
  #view;
  #shown = null; // an update's id, or null for the network itself
  #isFollowing;
  #newest;
  #turn = 0;
  #timer;

  constructor(source) {
    this.#source = source;
    this.#isFollowing = source.isLive;
    this.#view = new View(source.isLive, (id) => this.#open(id));
    if (!source.isLive) this.#shown = source.snapshot().updates.at(-1)?.id ?? null;
    byId("save").onclick = () => this.#save();
    document.onvisibilitychange = () => this.refresh();
  }

  /** Whoever opens an update that is over wants to study it, so new ones no longer take over. */
  #open(id) {
    this.#shown = id;
    this.#isFollowing = this.#source.isLive && id === null;
    this.refresh();
  }

  async refresh() {
    clearTimeout(this.#timer);
    const turn = ++this.#turn;
    const began = performance.now();
    let pause = POLL_MS.idle;
    try {
      const snapshot = await this.#source.snapshot();
      if (turn !== this.#turn) return;
      this.#chooseUpdate(snapshot.updates);
      const update = this.#shown === null ? null : await this.#source.update(this.#shown);
      if (turn !== this.#turn) return;
      const rest = Math.min(REST_PER_WORK * (performance.now() - began), POLL_MS.most);
      this.#view.show(snapshot, update, this.#isFollowing);
      setText(byId("notice"), "");
      byId("save").hidden = !this.#source.isLive || !snapshot.topology;
      pause = Math.max(snapshot.updates.some(isOpen) ? POLL_MS.busy : POLL_MS.idle, rest);
    } catch (error) {
      if (turn !== this.#turn) return;
      setText(
        byId("notice"),
        `${error.message}${this.#view.snapshot ? " This view is stale." : ""}`,
      );
    }
    if (this.#source.isLive && !document.hidden)
      this.#timer = setTimeout(() => this.refresh(), pause);
  }

  #chooseUpdate(updates) {
    const newest = updates.at(-1)?.id ?? 0;
    const shown = updates.find(({ id }) => id === this.#shown);
    if (!shown) this.#shown = null;
    if (this.#isFollowing && shown?.status !== "running") {
      const next = updates.find(({ status }) => status === "running") ?? updates.find(isOpen);
      if (next || newest > this.#newest) this.#shown = next?.id ?? newest;
    }
    this.#newest = newest;
  }

  #save() {
    const { snapshot, update } = this.#view;
    const title = `saved ${new Date().toLocaleString()}`;
    const name = update ? `ezsegway-update-${update.id}.html` : "ezsegway.html";
    saveRecording(
      { ...snapshot, title, latest: this.#newest, updates: update ? [update] : [] },
      name,
    );
  }
}

const recorded = byId("recording").textContent;
new Page(recorded ? new Recording(JSON.parse(recorded)) : new GlobalApp()).refresh();
