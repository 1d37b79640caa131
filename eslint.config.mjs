// Lints the canvas, with no package besides ESLint itself: npx eslint dashboard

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

export default [
  { ignores: [".venv*/"] },
  {
    files: ["dashboard/**/*.js"],
    languageOptions: { globals: { document: "readonly", DOMPoint: "readonly" } },
    rules: Object.fromEntries(errors.map((rule) => [rule, "error"])),
  },
]
