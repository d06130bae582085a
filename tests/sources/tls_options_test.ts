import assert from "node:assert/strict";
import { test } from "node:test";
import { checkPostgresTls, mysqlTls } from "../../adapters/sources/tls_options.ts";
import { usage } from "./reading.ts";

test("an option about TLS that is unknown, empty, misplaced or contradicted is refused", () => {
  const both = [
    "sslmode=",
    "ssl=",
    "sslcrl=a.pem",
    "encrypt=true",
    "ssl=true&sslmode=disable",
    "a=b;useSSL=true",
    "a=b?ssl=true",
  ];
  for (
    const options of [...both, "useSSL=true", "tls=true", "requiressl=1", "SSLMODE=require", "sslnegotiation=direct"]
  ) {
    assert.throws(() => checkPostgresTls(`postgres://me@127.0.0.1/db?${options}`), usage(/ssl|TLS/i), options);
  }
  const mysql = [
    "ssl-ca=",
    "tls=custom",
    "useSSL=false&tls=true",
    "verifyServerCertificate=true",
    'ssl={"mode":"x"}',
    "ssl=null",
  ];
  for (const options of [...both, ...mysql, "ssl-mode=PREFERRED", "tls=constructor"]) {
    assert.throws(() => mysqlTls(`mysql://me@127.0.0.1/db?${options}`), usage(/ssl|TLS/i), options);
  }
});

test("a refusal does not show the option's value, and other options reach the driver", () => {
  assert.throws(
    () => checkPostgresTls("postgres://127.0.0.1/db?sslpassword=hush"),
    ({ message }) => !/hush/.test(message),
  );
  assert.deepEqual(mysqlTls("mariadb://me:a%2Fb@127.0.0.1/db?useSSL=false&allowPublicKeyRetrieval=true"), {
    uri: "mysql://me:a%2Fb@127.0.0.1/db?allowPublicKeyRetrieval=true",
    ssl: undefined,
  });
});
