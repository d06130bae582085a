import { join } from "node:path";
import { seededRandom } from "../../runtime/base/random.ts";

/** The cities of the demo. Each has a database and a switch. */
export const CITIES = [591, 592] as const;

/** One row of a city's list. */
export interface Decision {
  readonly city: number;
  readonly msisdn: string;
  readonly userId: number;
  readonly action: "suspend" | "resume";
}

/** Made-up decisions for this many subscribers, the same for the same month. 999 is no country's code. */
export function* decisions(subscribers: number, month: number): Generator<Decision> {
  const random = seededRandom(month);
  for (let index = 0; index < subscribers; index++) {
    const city = CITIES[index % CITIES.length]!;
    const number = Math.floor(index / CITIES.length) + 1;
    const msisdn = `999${city}${String(number).padStart(7, "0")}`;
    yield { city, msisdn, userId: city * 10_000_000 + number, action: random() < 0.7 ? "suspend" : "resume" };
  }
}

/** Writes one SQLite database for each city, in place of any earlier list, and gives their paths. */
export async function writeDatabases(folder: string, rows: Iterable<Decision>): Promise<string[]> {
  const { DatabaseSync } = await import("node:sqlite");
  const cities = new Map(CITIES.map((city) => {
    const path = join(folder, `city_${city}.db`);
    const database = new DatabaseSync(path);
    database.exec(`begin; drop table if exists notify_users;
      create table notify_users (id integer primary key, home_city integer, msisdn text, user_id integer, action text)`);
    const insert = database.prepare("insert into notify_users values (null, ?, ?, ?, ?)");
    return [city as number, { path, database, insert }];
  }));
  for (const { city, msisdn, userId, action } of rows) cities.get(city)!.insert.run(city, msisdn, userId, action);
  return Array.from(cities.values(), ({ path, database }) => {
    database.exec("commit");
    database.close();
    return path;
  });
}
