// Talking to the server. Paths are relative, so that the dashboard works under a proxy's prefix.

import { KINDS } from "./kinds.js";

const TOKEN = "whyview-token";
const UNREACHABLE = "The server does not answer. Check that `whyview serve` is running.";
const PROXY_ANSWERS = {
  0: UNREACHABLE,
  413: "A proxy in front of whyview refused this as too large. In nginx, the limit is client_max_body_size.",
  502: UNREACHABLE,
};

export const isActive = (job) => job.status === "queued" || job.status === "running";

export const setToken = (token) => sessionStorage.setItem(TOKEN, token);

export const hasToken = () => Boolean(sessionStorage.getItem(TOKEN));

let linkSecret = null;

/** From now on this page asks as a shared link, and not with the tab's token. */
export const useLink = (secret) => (linkSecret = secret);

function credentials() {
  const secret = linkSecret ?? sessionStorage.getItem(TOKEN);
  return secret ? { Authorization: `Bearer ${secret}` } : {};
}

function failure(status, body) {
  if (status === 401) dispatchEvent(new Event("unauthorized"));
  let message = PROXY_ANSWERS[status] ?? `The server answered ${status}, but not as whyview does.`;
  try {
    message = JSON.parse(body).error.message;
  } catch {
    // A proxy's answer, or none: the general message stands.
  }
  return Object.assign(new Error(message), { status });
}

// With this header, errors and warnings name options by their labels on the page.
const PAGE_WORDS = { "Whyview-Page": "1" };

export async function send(method, path, body, signal, words = PAGE_WORDS) {
  const headers = { ...credentials(), ...words, ...(body && { "Content-Type": "application/json" }) };
  const request = { method, headers, body: body && JSON.stringify(body), signal };
  const response = await fetch(`v1/${path}`, request).catch(() => {
    throw failure(0);
  });
  if (!response.ok) throw failure(response.status, await response.text());
  return response;
}

// A key or a seed may be past 2^53, where a number would change its last digits. It stays as text.
const exactly = (_, value, { source = "" } = {}) => (/^-?\d{16,}$/.test(source) ? source : value);

export const get = async (path, signal) => JSON.parse(await (await send("GET", path, null, signal)).text(), exactly);

/** The ids of the jobs that answered a request of this page though they were there before it. */
export const repeated = new Set();

function noted(job, header) {
  if (header === "existing") repeated.add(job.id);
  return job;
}

export async function submit(kind, request) {
  const response = await send("POST", KINDS[kind].collection, request);
  return noted(await response.json(), response.headers.get("Whyview-Job"));
}

/** Posts the pairs of `fields` as a form. `fetch` cannot report how much of a file has gone. */
export function upload(collection, fields, onProgress) {
  return new Promise((resolve, reject) => {
    const [request, form] = [new XMLHttpRequest(), new FormData()];
    for (const [name, value] of fields) form.append(name, value);
    request.open("POST", `v1/${collection}`);
    for (const [name, value] of Object.entries({ ...credentials(), ...PAGE_WORDS })) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    request.onloadend = () =>
      request.status === 200 || request.status === 202
        ? resolve(noted(JSON.parse(request.response), request.getResponseHeader("Whyview-Job")))
        : reject(failure(request.status, request.response));
    request.send(form);
  });
}

/** The job once it has ended, or null as soon as it is no longer `wanted()`. It outlasts a restart of the server. */
export async function follow(job, wanted, onChange = () => {}) {
  while (wanted() && isActive(job)) {
    try {
      job = await get(`jobs/${job.id}?wait=0.5`);
      if (wanted() && isActive(job)) onChange(job, null);
    } catch (error) {
      if (error.status >= 400 && error.status < 500) throw error;
      if (wanted()) onChange(job, error);
      await new Promise((resume) => setTimeout(resume, 2000));
    }
  }
  return wanted() ? job : null;
}

/** A link could not send the token. */
export async function download(path, name) {
  const url = URL.createObjectURL(await (await send("GET", path, null, null, {})).blob());
  Object.assign(document.createElement("a"), { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}

export const downloadDatabase = (id, name) => download(`databases/${id}/file`, name.replace(/(\.duckdb)?$/, ".duckdb"));
