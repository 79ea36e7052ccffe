// The two things that HTML alone cannot do: upload with progress, and show a patch once it is built.
"use strict";

const POLL_MS = 1500;

// Sends the form's file to the API, and then opens its app's page.
function upload(form) {
  const { app, version, platform, channel, rollout_percent, file } = Object.fromEntries(new FormData(form));
  const [button, progress, output] = ["button", "progress", "output"].map((tag) => form.querySelector(tag));
  const name = (text) => encodeURIComponent(text.trim());
  const show = (text, busy) => {
    output.textContent = text;
    output.classList.toggle("refusal", !busy);
    button.disabled = busy;
    progress.hidden = !busy;
  };

  const request = new XMLHttpRequest();
  const query = `platform=${name(platform)}&channel=${name(channel)}&rollout_percent=${name(rollout_percent)}`;
  request.open("PUT", `/v1/apps/${name(app)}/releases/${name(version)}?${query}`);
  request.setRequestHeader("X-CSRF-Token", form.dataset.csrf);
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => (progress.value = total ? loaded / total : 1);
  request.upload.onload = () => show("Storing…", true);
  request.onerror = () => show("The connection broke off. The file may be over the server's limit.", false);
  request.onload = () => {
    if (request.status < 300) location.assign(`/console/apps/${name(app)}?platform=${name(platform)}`);
    else show(request.response?.detail ?? `The server answered ${request.status}.`, false);
  };
  progress.value = 0;
  show("Uploading…", true);
  request.send(file);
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
document.getElementById("origin")?.replaceChildren(location.origin);
