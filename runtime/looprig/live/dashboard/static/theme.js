// Light or dark: as the system has it, until the button is pressed.

import { byId, setText } from "./dom.js";

export function wireTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  const use = (dark) => {
    root.dataset.theme = dark ? "dark" : "light";
    setText(byId("theme"), dark ? "Light" : "Dark");
    dispatchEvent(new Event("themechange"));
  };
  system.onchange = () => use(system.matches);
  byId("theme").onclick = () => use(root.dataset.theme !== "dark");
  use(system.matches);
}
