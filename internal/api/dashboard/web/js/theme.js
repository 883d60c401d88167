// Light or dark: the system's choice, until the user makes the other one.

const THEME = 'iris.theme';

const system = () => (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light');

export const otherTheme = () => ((localStorage.getItem(THEME) ?? system()) === 'dark' ? 'light' : 'dark');

export function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(THEME) ?? 'system';
}

export function switchTheme() {
  const next = otherTheme();
  if (next === system()) localStorage.removeItem(THEME);
  else localStorage.setItem(THEME, next);
  applyTheme();
}
