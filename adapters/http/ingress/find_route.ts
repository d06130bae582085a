import { CommandError } from "../../../runtime/base/errors.ts";
import { quote } from "../../../runtime/base/text.ts";
import { HttpError } from "../http_error.ts";
import type { Asked } from "./asked.ts";
import { type Route, ROUTES } from "./routes.ts";

/** Stands in the path for a key that is in the query. URLs cannot have `.` or `..` as a segment, however it is escaped. */
const KEY_IN_QUERY = "-";

/** The route for a request, and what its URL says. The path is split first, so that a key may hold a slash. */
export function findRoute(request: Request, basePath: string): { route: Route; asked: Asked } {
  const { pathname, searchParams: query } = new URL(request.url);
  const base = basePath.replace(/^\/*/, "/").replace(/\/*$/, "/");
  const segments = pathname.startsWith(base) ? pathname.slice(base.length).split("/") : [];
  const fitting = ROUTES.filter(({ path }) => fits(path, segments));
  const route = fitting.find(({ method }) => method === request.method);
  if (fitting.length === 0) {
    const forms = "/actors/TYPE/KEY/COMMAND, /actors/TYPE/KEY or /actors/TYPE";
    throw new HttpError(
      "not_found",
      `there is no such route: use one like ${forms}, and write a slash in a key as %2F`,
    );
  }
  if (route === undefined) {
    const allowed = [...new Set(fitting.map(({ method }) => method))].join(", ");
    throw new HttpError("bad_method", `this path takes ${allowed}; a slash in a key is written %2F`, {
      Allow: allowed,
    });
  }
  const part = (name: string): string => decode(segments[route.path.indexOf(name)] ?? "", name);
  let key = part("KEY");
  if (key === KEY_IN_QUERY && query.has("key")) {
    key = query.get("key")!;
    query.delete("key");
  }
  checkQuery(query, route.query ?? []);
  return { route, asked: { request, query, type: part("TYPE"), key, name: part("NAME") } };
}

function fits(path: readonly string[], segments: readonly string[]): boolean {
  const isOpen = (part: string): boolean => part === part.toUpperCase();
  return path.length === segments.length &&
    path.every((part, index) => isOpen(part) ? segments[index] !== "" : segments[index] === part);
}

function decode(segment: string, name: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    const message = `${quote(segment)} is not percent-encoded UTF-8: write a percent sign as %25`;
    throw new CommandError(name === "KEY" ? "bad_key" : "bad_subject", message);
  }
}

/** A misspelt filter would widen a list, and a misspelt delay would run a command at once. */
function checkQuery(query: URLSearchParams, known: readonly string[]): void {
  for (const name of query.keys()) {
    if (!known.includes(name)) {
      const message = `there is no parameter ${quote(name)}; this route takes ${known.join(", ") || "none"}`;
      throw new CommandError("bad_input", message);
    }
    if (name !== "where" && query.getAll(name).length > 1) throw new CommandError("bad_input", `give ${name} once`);
  }
}
