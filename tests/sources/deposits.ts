import { rowCommands, sourcesOf } from "../../adapters/jobs/row_commands.ts";
import { fixture, rowsOf, scratch } from "./reading.ts";

/** The flags of a load into accounts. */
export const DEPOSITS = { actor: "account", key: "account", command: "deposit" };

/** The flags of a load into subscribers. */
export const ACTIONS = { commandColumn: "action" };

export const misread = (name) => fixture(`misread/${name}`);

/** What a load with these flags makes of a file: `[key, input]` or `{ line, refused }` for each row, and notices. */
export async function read(path, flags: object = DEPOSITS) {
  const options = { sources: [path], ...flags };
  const notices: string[] = [];
  const [source] = await sourcesOf(options, (notice) => notices.push(notice.slice(path.length + 2)));
  const toCommand = rowCommands(options);
  try {
    const rows = (await rowsOf(source, await source.plan())).map((row) => {
      const mapped = toCommand(row);
      return "refused" in mapped ? { line: row.line, ...mapped } : [mapped.key, JSON.parse(mapped.body)];
    });
    return { rows, notices };
  } finally {
    await source.close();
  }
}

/** `read` for a file with this content. */
export async function readText(content, flags?, name = "rows") {
  using folder = scratch();
  return await read(folder.write(name, content), flags);
}
