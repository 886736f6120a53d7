// Live updates, the theme and a shortcut. Every page also works without it.

const root = document.documentElement;
const THEME = "smms-theme";
root.dataset.theme = localStorage.getItem(THEME) ?? "";

/**
 * @param {string} id
 * @param {() => void} act
 */
function offer(id, act) {
  const button = document.getElementById(id);
  button?.removeAttribute("hidden");
  button?.addEventListener("click", act);
}

function switchTheme() {
  const systemIsDark = matchMedia("(prefers-color-scheme: dark)").matches;
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : systemIsDark;
  root.dataset.theme = isDark ? "light" : "dark";
  localStorage.setItem(THEME, root.dataset.theme);
}

/**
 * What a control does, which finds it again on a page whose rows have moved.
 * @param {Element} control
 */
function purpose(control) {
  return `${control.closest("form")?.getAttribute("action")} ${control.outerHTML}`;
}

/**
 * @param {HTMLElement} live
 * @param {HTMLElement} fresh
 */
function replace(live, fresh) {
  const focus = document.activeElement;
  const focused = focus && live.contains(focus) ? purpose(focus) : null;
  live.replaceWith(fresh);
  for (const control of fresh.querySelectorAll("a, button")) {
    if (control instanceof HTMLElement && purpose(control) === focused) {
      control.focus({ preventScroll: true });
      break;
    }
  }
}

/**
 * Nothing may move under someone who is about to press a button, or is selecting text.
 * @param {HTMLElement} live
 */
function isInUse(live) {
  return live.querySelector("button:hover, :active") !== null || getSelection()?.isCollapsed === false;
}

/** @param {HTMLElement} live */
async function update(live) {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(15000) });
  if (response.redirected) {
    location.assign(response.url);
  }
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const [fresh, time] = [page.getElementById("live"), page.getElementById("as-of")];
  if (!response.ok || !fresh || !time) {
    throw new Error(response.statusText);
  }
  if (!isInUse(live)) {
    if (fresh.outerHTML !== live.outerHTML) {
      replace(live, fresh);
    }
    document.getElementById("as-of")?.replaceWith(time);
    const [other, freshOther] = [document, page].map((it) => it.getElementById("also-live"));
    if (other && freshOther && other.outerHTML !== freshOther.outerHTML) {
      replace(other, freshOther);
    }
  }
}

async function keepUpdating() {
  for (;;) {
    const live = document.getElementById("live");
    const seconds = Number(live?.dataset.seconds);
    if (!live || !seconds) {
      return;
    }
    await new Promise((wake) => setTimeout(wake, seconds * 1000));
    if (!document.hidden) {
      const worked = await update(live).then(
        () => true,
        () => false,
      );
      document.getElementById("stale")?.toggleAttribute("hidden", worked);
    }
  }
}

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !document.activeElement?.matches("input, select, textarea")) {
    event.preventDefault();
    document.getElementById("find")?.focus();
  }
});

document.addEventListener("DOMContentLoaded", () => {
  offer("theme", switchTheme);
  offer("back", () => history.back());
  keepUpdating();
});
