// Where the page gets what it shows. A source has `snapshot()`, which gives
// {topology, status, installed, updates, loads}, and `update(id)`, which gives one with its timeline.

import { byId, setText } from "./dom.js";

const API = "ezsegway/v1"; // relative, so that the page also works behind a proxy's prefix
const TOKEN_KEY = "ezsegway-token";
const PATIENCE_MS = 20_000;
const LOADS_EVERY_MS = 3_000;

export const isOpen = (update) => update.status === "queued" || update.status === "running";

/** What a saved page holds. */
export class Recording {
  isLive = false;
  #recording;

  constructor(recording) {
    this.#recording = recording;
  }

  snapshot() {
    return this.#recording;
  }

  update(id) {
    return this.#recording.updates.find((update) => update.id === id);
  }
}

/** The global app that served this page. Only GET requests are ever made. */
export class GlobalApp {
  isLive = true;
  #stored = { topology: null, installed: { flows: [] } };
  #storedFor;
  #finished; // the last finished update that was asked for; it cannot change
  #signingIn;
  #loads;
  #askLoadsAt = 0;

  async snapshot() {
    const status = await this.#get("status");
    if (status.role !== "leader") {
      const leader = status.leader ? ` The leader is at ${status.leader}.` : "";
      throw new Error(`${status.reason}.${leader}`);
    }
    // The flows may be many, so they are read again only when they or their conditions may differ.
    const down = status.links.filter((link) => !link.up).map(({ a, b, id }) => [a, b, id]);
    const unready = status.switches.filter(({ ready }) => !ready).map(({ name }) => name);
    const { fence, revision, open_updates } = status;
    const version = JSON.stringify([fence, revision, open_updates, down, unready]);
    if (version !== this.#storedFor && status.switches.length) {
      const [topology, installed] = await Promise.all([this.#get("topology"), this.#get("flows")]);
      [this.#stored, this.#storedFor] = [{ topology, installed }, version];
    }
    const { updates } = await this.#get("updates");
    if (status.switches.length && !updates.some(isOpen)) this.#measure(version);
    const loads = this.#loads?.version === version ? this.#loads.answer : undefined;
    return { ...this.#stored, status, updates, loads };
  }

  /** The counters take seconds, so nothing waits for them. A later snapshot has the answer. */
  async #measure(version) {
    if (performance.now() < this.#askLoadsAt) return;
    this.#askLoadsAt = Infinity;
    this.#loads = { version, answer: await this.#get("loads").catch(() => undefined) };
    this.#askLoadsAt = performance.now() + LOADS_EVERY_MS;
  }

  async update(id) {
    if (this.#finished?.id === id) return this.#finished;
    // In this order: the timeline of an update that was over when asked is whole.
    const update = await this.#get(`updates/${id}`);
    update.timeline = (await this.#get(`updates/${id}/timeline`)).timeline;
    if (!isOpen(update)) this.#finished = update;
    return update;
  }

  async #get(path) {
    const token = sessionStorage.getItem(TOKEN_KEY);
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch(`${API}/${path}`, { headers, signal }).catch(() => {
      throw new Error("The controller does not answer.");
    });
    if (response.status === 401) {
      await (this.#signingIn ??= signIn(Boolean(token)).finally(() => (this.#signingIn = null)));
      return this.#get(path);
    }
    const answer = await response.json().catch(() => null);
    if (!response.ok || !answer)
      throw new Error(answer?.detail ?? `The answer was ${response.status}.`);
    return answer;
  }
}

/** Asks for the token, and keeps it for as long as this tab is open. */
async function signIn(wasRefused) {
  const dialog = byId("sign-in");
  const field = dialog.querySelector("input");
  const hint = wasRefused ? "That token was refused." : "It is in the controller's token file.";
  setText(dialog.querySelector("p"), hint);
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  if (field.checkValidity()) sessionStorage.setItem(TOKEN_KEY, field.value.trim());
  field.value = "";
}
