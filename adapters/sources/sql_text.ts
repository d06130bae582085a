/** Just enough reading of SQL to tell a statement's own words from its strings and comments. @module */
import type { Dialect } from "./database.ts";

const QUOTED_NAME = String.raw`"(?:[^"]|"")*"|` + "`[^`]*`";
const BLOCK_COMMENT = String.raw`/\*[^]*?\*/`;
const STRING = "'(?:[^']|'')*'";
const ESCAPING_STRING = String.raw`'(?:[^'\\]|\\[^]|'')*'`;

const TOKENS: Record<Dialect, RegExp> = {
  postgres: tokens(
    String.raw`--.*`,
    String.raw`\b[eE]${ESCAPING_STRING}|${STRING}|(?<![\w$])\$(?<tag>[a-zA-Z_]\w*|)\$[^]*?\$\k<tag>\$`,
  ),
  mysql: tokens(String.raw`--(?=\s|$).*|#.*`, String.raw`${ESCAPING_STRING}|"(?:[^"\\]|\\[^]|"")*"`),
  sqlite: tokens(String.raw`--.*`, String.raw`${STRING}|\[[^\]]*\]`),
};

function tokens(lineComment: string, strings: string): RegExp {
  return new RegExp(`(?<comment>${lineComment}|${BLOCK_COMMENT})|${strings}|${QUOTED_NAME}`, "g");
}

/** The statement at the same length, with blanks for its comments and `_` for what is quoted, other than `id`. */
function masked(sql: string, dialect: Dialect): string {
  return sql.replace(TOKENS[dialect], (token, comment) => {
    if (comment !== undefined) return " ".repeat(token.length);
    return /^["`[]id["`\]]$/i.test(token) ? token : "_".repeat(token.length);
  });
}

/** A query without the semicolon that ends it, and without the comments after that. */
export function withoutEnding(query: string, dialect: Dialect): string {
  const trimmed = query.trim().replace(/[\s;]+$/, "");
  const end = masked(trimmed, dialect).search(/;[\s;]*$/);
  return end < 0 ? trimmed : trimmed.slice(0, end).trimEnd();
}

/** Whether a statement has an ORDER BY, and whether that only sorts by `id`. */
export type OwnOrder = "none" | "by id" | "other";

/** A statement's order. An ORDER BY in a window or an aggregate sorts no rows of the result. */
export function ownOrderOf(sql: string, dialect: Dialect): OwnOrder {
  const text = masked(sql, dialect);
  /** For each bracket that is open, whether it holds a query. */
  const brackets: boolean[] = [];
  let order: OwnOrder = "none";
  for (const { 0: token, index } of text.matchAll(/\((?:\s*(?:select|with)\b)?|\)|\border\s+by\b/gi)) {
    if (token.startsWith("(")) brackets.push(token.length > 1);
    else if (token === ")") brackets.pop();
    else if (brackets.at(-1) ?? true) {
      if (!/^order\s+by\s+(\w+\.)*["`[]?id["`\]]?(\s+asc)?[\s;]*$/i.test(text.slice(index))) return "other";
      order = "by id";
    }
  }
  return order;
}

/** Whether a statement limits its rows, so that it could give others each time it is asked for a part of them. */
export function hasLimit(sql: string, dialect: Dialect): boolean {
  return /\b(limit|fetch|offset)\b/i.test(masked(sql, dialect));
}
