// CodeMirror 5, which the gateway serves from an installed package, and printer.cfg's colours for it.

import { h } from "../../kit/dom.js";

const ROOT = "/farm/dashboard/codemirror";
const SHEETS = [`${ROOT}/lib/codemirror.css`, `${ROOT}/addon/dialog/dialog.css`, "/farm/dashboard/printer/editor/editor.css"];
const ADDONS = ["mode/simple", "dialog/dialog", "search/searchcursor", "search/search", "comment/comment"];

const SYNTAX = {
  start: [
    { regex: /(<{7} yours|={7}|>{7} theirs)$/, sol: true, token: "clash" },
    { regex: /[#;].*/, token: "comment" },
    { regex: /\[[^\]]*\]/, sol: true, token: "section" },
    { regex: /[^\s:=#;][^:=#;]*(?=[:=])/, sol: true, token: "option" },
    { regex: /\{%.*?%\}|\{.*?\}/, token: "template" },
    { regex: /[GMT]\d+\b|[A-Z]+(?:_[A-Z\d]+)+\b(?!=)/, token: "command" },
    { regex: /-?\d*\.?\d+\b/, token: "number" },
    { regex: /\w+/, token: null },
  ],
  meta: { lineComment: "#" },
};

let loading;

async function load() {
  const loadSheet = (href) =>
    new Promise((onload, onerror) => document.head.append(h("link", { rel: "stylesheet", href, onload, onerror })));
  const loadScript = (path) =>
    new Promise((onload, onerror) =>
      document.head.append(Object.assign(h("script", { src: `${ROOT}/${path}.js`, onload, onerror }), { async: false })));
  await Promise.all([...SHEETS.map(loadSheet), ...["lib/codemirror", ...ADDONS.map((name) => `addon/${name}`)].map(loadScript)]);
  const { CodeMirror } = /** @type {any} */ (globalThis);
  CodeMirror.defineSimpleMode("printer-cfg", SYNTAX);
  return CodeMirror;
}

/** Resolves to a function that makes an editor in an element. */
export async function loadEditor() {
  loading ??= load();
  const CodeMirror = await loading.catch(() => {
    loading = null;
    throw new Error("The editor could not be loaded from the server.");
  });
  return (element, { label, save, ...options }) => {
    const editor = CodeMirror(element, {
      inputStyle: "contenteditable", // which phones and screen readers need
      mode: "printer-cfg", theme: "hotbed", lineNumbers: true, lineWrapping: true, screenReaderLabel: label,
      // Tab is left to the browser, so that a keyboard can leave the editor.
      extraKeys: { Tab: false, "Shift-Tab": false, "Ctrl-S": save, "Cmd-S": save, "Ctrl-/": "toggleComment", "Cmd-/": "toggleComment" },
      ...options,
    });
    Object.assign(editor.getInputField(), { role: "textbox", ariaMultiLine: "true", tabIndex: 0 });
    return editor;
  };
}
