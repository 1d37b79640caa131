// Lints the page's scripts, with no package besides ESLint itself: npx eslint dashboard

const errors = [
  "eqeqeq",
  "no-const-assign",
  "no-dupe-keys",
  "no-redeclare",
  "no-shadow",
  "no-undef",
  "no-unreachable",
  "no-unused-vars",
  "no-var",
  "prefer-const",
]

const globals = [
  "AbortController", "Blob", "Bokeh", "document", "DOMPoint", "Event", "history", "location", "requestAnimationFrame",
  "setTimeout", "URL", "window",
]

export default [
  { ignores: [".venv*/"] },
  {
    files: ["dashboard/**/*.js"],
    languageOptions: { globals: Object.fromEntries(globals.map((name) => [name, "readonly"])) },
    rules: Object.fromEntries(errors.map((rule) => [rule, "error"])),
  },
]
