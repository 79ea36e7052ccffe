// The two things that HTML alone cannot do: upload with progress, and show a patch once it is built.
"use strict";

const POLL_MS = 1500;

// The server's address as the browser knows it, with a proxy's path prefix and a closing slash.
const ROOT = document.querySelector("a.brand").href;

// Sends the form's file to the API, and then opens its app's page.
function upload(form) {
  const { app, version, platform, channel, rollout_percent, file, folder } = Object.fromEntries(new FormData(form));
  if (file.size === 0 && !confirm(`${file.name} is empty. Publish an empty file?`)) return;
  const [button, progress, output] = ["button", "progress", "output"].map((tag) => form.querySelector(tag));
  const name = (text) => encodeURIComponent(text.trim());
  const show = (text, busy) => {
    output.textContent = text;
    output.classList.toggle("refusal", !busy);
    button.disabled = busy;
    progress.hidden = !busy;
  };
  const done = () => location.assign(`${ROOT}console/apps/${name(app)}?platform=${name(platform)}`);

  const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const headers = { "X-CSRF-Token": form.dataset.csrf };
  const askServer = async (whatWeSaw) => {
    const upload = await outcome(`${ROOT}v1/apps/${name(app)}/uploads/${id}`, headers);
    if (upload?.state === "done") done();
    else show(upload?.problem?.detail ?? whatWeSaw, false);
  };

  const request = new XMLHttpRequest();
  const query = `platform=${name(platform)}&channel=${name(channel)}&rollout_percent=${name(rollout_percent)}`;
  request.open("PUT", `${ROOT}v1/apps/${name(app)}/releases/${name(version)}?${query}${folder ? "&folder=true" : ""}`);
  request.setRequestHeader("X-CSRF-Token", headers["X-CSRF-Token"]);
  request.setRequestHeader("Patchway-Upload-Id", id);
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => (progress.value = total ? loaded / total : 1);
  request.upload.onload = () => show("Storing…", true);
  request.onerror = () => askServer("The connection broke off. The file may be over the server's limit.");
  request.onload = () => {
    if (request.status < 300) done();
    else if (request.response?.detail) show(request.response.detail, false);
    else askServer(`The server answered ${request.status}.`);
  };
  progress.value = 0;
  show("Uploading…", true);
  request.send(file);
}

// Waits for the end of an upload whose answer was lost, as when a proxy gave up. Null if the server cannot say.
async function outcome(url, headers) {
  for (;;) {
    const upload = await fetch(url, { headers })
      .then((response) => (response.ok ? response.json() : null))
      .catch(() => null);
    if (upload?.state !== "pending") return upload;
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

// Replaces the page's live parts with the server's present ones, for as long as a patch is pending.
async function refresh() {
  try {
    const response = await fetch(location.href);
    if (response.status === 401) return;
    if (response.ok) {
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      document.querySelectorAll("[data-live]").forEach((part) => renew(part, page.getElementById(part.id)));
      if (!page.querySelector("[data-pending]")) return;
    }
  } catch {
    // The server may be restarting.
  }
  setTimeout(refresh, POLL_MS);
}

// Keeps the keyboard's focus on the same control, or else at the same place among them.
function renew(part, fresh) {
  if (!fresh || fresh.isEqualNode(part)) return;
  const controls = (within) => [...within.querySelectorAll("a, button")];
  const focused = document.activeElement;
  const place = controls(part).indexOf(focused);
  part.replaceWith(fresh);
  if (place < 0) return;
  const same = controls(fresh).find((control) => control.isEqualNode(focused));
  (same ?? controls(fresh)[place])?.focus({ preventScroll: true });
}

const form = document.getElementById("upload");
if (form) {
  form.querySelector("button").disabled = false;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    upload(form);
  });
}
if (document.querySelector("[data-pending]")) setTimeout(refresh, POLL_MS);
// A proxy may have hidden the address from the server.
document.getElementById("origin")?.replaceChildren(ROOT.slice(0, -1));
