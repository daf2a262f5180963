import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

export default defineConfig(
  { ignores: ["dist", "test/types.*"] },
  // Node's globals are many, and a misspelt name fails its test anyway.
  { files: ["test/*.js"], extends: [js.configs.recommended], rules: { "no-undef": "off" } },
  {
    files: ["src/**/*.ts"],
    extends: [
      js.configs.recommended,
      ts.configs.strictTypeChecked,
      ts.configs.stylisticTypeChecked,
    ],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      eqeqeq: "error",
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
    },
  },
);
