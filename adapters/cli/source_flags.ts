import type { Command } from "commander";
import { repeated, wholeNumber } from "./flag_values.ts";

/** Adds the flags that say what to read from a database. */
export function withDatabaseFlags(command: Command): Command {
  return command.optionsGroup("Databases:")
    .option("--query <sql>", "a SELECT statement")
    .option("--table <name>", "the table to read; beside --query, the one that --mark updates")
    .option("--range-column <column>", "unique integers to read by (by default the primary key, or id)")
    .option("--row-key <columns>", "other columns that tell rows apart (by default the primary key)")
    .option("--order-by <columns>", 'the order in which rows count, such as "decided_on, serial desc"')
    .option("--chunk-rows <count>", "rows in one chunk (by default 5000)", wholeNumber(1))
    .option("--parallel <count>", "chunks of one source that are read at once (by default 4)", wholeNumber(1))
    .option("--source-kind <file>", "a module that reads another kind of source; repeatable", repeated);
}

/** Adds the flags that settle what a file leaves unclear. */
export function withFileFlags(command: Command): Command {
  return command.optionsGroup("Files (each is found by itself unless it is unclear):")
    .option("--format <format>", "csv, json, jsonl, xml or xlsx")
    .option("--encoding <label>", "such as gbk or windows-1251")
    .option("--delimiter <character>", "one character, or tab")
    .option("--sheet <name>", "a workbook's sheet, by name or by number")
    .option("--record <element>", "the XML element that is one row");
}
