import { execFile, execFileSync, spawn } from "node:child_process";
import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { promisify } from "node:util";
import mysql from "mysql2/promise";
import postgres from "postgres";
import { freePorts } from "./ports.ts";
import { until } from "./until.ts";

/** A database server of the test's own, on a free loopback port, with its data in a temporary folder. */
export interface TestDatabase extends AsyncDisposable {
  /** It holds `PASSWORD`. */
  readonly url: string;
  readonly dialect: "postgres" | "mysql";
  /** The file of the authority that signed its certificate, which names 127.0.0.1 alone. TLS is offered, not required. */
  readonly ca: string;
  /** Runs one statement on a connection of its own, and gives the rows as objects. */
  sql(statement: string): Promise<Record<string, unknown>[]>;
  /** Ends the server with no shutdown, as a crash would. */
  kill(): Promise<void>;
  /** Starts it again on the same port and data. */
  restart(): Promise<void>;
  /** Ends it and removes its data. */
  stop(): Promise<void>;
}

/** The password of both servers, for tests that check it is never shown. */
export const PASSWORD = "hush-4-tests";

const run = promisify(execFile);
const isRoot = process.getuid?.() === 0;

/** Starts PostgreSQL from Debian's `postgresql` package. */
export async function startPostgres(): Promise<TestDatabase> {
  const versions = "/usr/lib/postgresql";
  if (!existsSync(versions)) throw new Error("PostgreSQL is missing: apt-get install postgresql");
  const bin = join(versions, readdirSync(versions).sort((a, b) => Number(b) - Number(a))[0], "bin");
  const folder = mkdtempSync(join(tmpdir(), "linefinder-postgres-"));
  // PostgreSQL refuses to run as root. setpriv becomes the program it starts, so signals reach the server.
  const id = (flag: string) => Number(execFileSync("id", [flag, "postgres"]).toString());
  const asUser = isRoot ? ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"] : [];
  if (isRoot) chownSync(folder, id("-u"), id("-g"));
  const data = join(folder, "data");
  writeFileSync(join(folder, "password"), PASSWORD, { mode: 0o644 });
  const [program, ...args] = [...asUser, join(bin, "initdb"), "-D", data, "-U", "tester", "--pwfile=password"];
  await run(program, [...args, "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync"], { cwd: folder });

  const { cert, key } = await certify(folder);
  if (isRoot) chownSync(key, id("-u"), id("-g"));
  const tls = [
    "--ssl=on",
    `--ssl-ca-file=${join(folder, "ca.pem")}`,
    `--ssl-cert-file=${cert}`,
    `--ssl-key-file=${key}`,
  ];
  const [port] = await freePorts(1);
  const url = `postgres://tester:${PASSWORD}@127.0.0.1:${port}/postgres`;
  const command = [...asUser, join(bin, "postgres"), "-D", data, "-h", "127.0.0.1", "-p", `${port}`, "-k", "", "-F"];
  // SIGQUIT ends every server process at once and forces crash recovery; SIGKILL would leave the children running.
  return await supervise(folder, url, [...command, ...tls], "SIGQUIT", async (statement) => {
    const sql = postgres(url, { max: 1, connect_timeout: 2, onnotice: () => {} });
    try {
      return [...await sql.unsafe(statement)];
    } finally {
      await sql.end({ timeout: 0 });
    }
  });
}

/** Starts MariaDB from Debian's `mariadb-server` package. */
export async function startMariadb(): Promise<TestDatabase> {
  const server = "/usr/sbin/mariadbd";
  if (!existsSync(server)) throw new Error("MariaDB is missing: apt-get install mariadb-server");
  const folder = mkdtempSync(join(tmpdir(), "linefinder-mariadb-"));
  const common = [
    "--no-defaults",
    `--datadir=${join(folder, "data")}`,
    // A server that starts deletes every temporary table in this folder, which crashes another server that shares it.
    `--tmpdir=${folder}`,
    "--innodb-log-file-size=8M",
    ...isRoot ? ["--user=root"] : [],
  ];
  await run("mariadb-install-db", [...common, "--skip-test-db"]);
  writeFileSync(
    join(folder, "init.sql"),
    `create database if not exists billing character set utf8mb4;
     create user if not exists tester@'127.0.0.1' identified by '${PASSWORD}';
     grant all on *.* to tester@'127.0.0.1' with grant option;\n`,
  );

  const [port] = await freePorts(1);
  const url = `mysql://tester:${PASSWORD}@127.0.0.1:${port}/billing`;
  const { cert, key } = await certify(folder);
  const tls = [`--ssl-ca=${join(folder, "ca.pem")}`, `--ssl-cert=${cert}`, `--ssl-key=${key}`];
  const listen = ["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${join(folder, "socket")}`];
  const command = [server, ...common, ...listen, "--skip-name-resolve", `--init-file=${join(folder, "init.sql")}`];
  return await supervise(folder, url, [...command, ...tls], "SIGKILL", async (statement) => {
    const connection = await mysql.createConnection(url);
    try {
      const [rows] = await connection.query(statement);
      return Array.isArray(rows) ? rows as Record<string, unknown>[] : [];
    } finally {
      await connection.end();
    }
  });
}

/** Makes an authority, `ca.pem`, and a certificate for 127.0.0.1 that it has signed. */
async function certify(folder: string): Promise<{ cert: string; key: string }> {
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
  const server =
    "-CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE -addext subjectAltName=IP:127.0.0.1";
  for (const [name, more] of [["ca", ""], ["server", server]]) {
    const args = `${request} -subj /CN=${name} -out ${name}.pem -keyout ${name}.key ${more}`;
    await run("openssl", args.trim().split(" "), { cwd: folder });
  }
  return { cert: join(folder, "server.pem"), key: join(folder, "server.key") };
}

async function supervise(
  folder: string,
  url: string,
  [program, ...args]: string[],
  crash: NodeJS.Signals,
  sql: TestDatabase["sql"],
): Promise<TestDatabase> {
  let child: ChildProcess;
  const running = () => child.exitCode === null && child.signalCode === null;
  const killOnExit = () => void (running() && child.kill(crash));
  const kill = async () => {
    if (!running()) return;
    const exited = once(child, "exit");
    child.kill(crash);
    await exited;
  };
  const restart = async () => {
    if (child) await kill();
    let log = "";
    child = spawn(program, args, { cwd: folder, stdio: ["ignore", "ignore", "pipe"] });
    child.stderr!.on("data", (chunk) => log = (log + chunk).slice(-4000));
    await until("the database to accept connections", () => {
      if (!running()) throw new Error(`the database ended while starting:\n${log}`);
      return sql("select 1").catch(() => false);
    });
  };
  const stop = async () => {
    await kill();
    process.off("exit", killOnExit);
    rmSync(folder, { recursive: true, force: true });
  };
  process.on("exit", killOnExit);
  await restart().catch(async (error) => {
    await stop();
    throw error;
  });
  const dialect = url.startsWith("postgres") ? "postgres" : "mysql";
  return { url, dialect, ca: join(folder, "ca.pem"), sql, kill, restart, stop, [Symbol.asyncDispose]: stop };
}
