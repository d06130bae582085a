/** Facts that go with a log line. Never put a secret or a command's input here. */
export type LogFields = Record<string, string | number | boolean | undefined>;

/** Where the runtime says what an operator should know. */
export type Log = (level: "debug" | "info" | "warn" | "error", message: string, fields?: LogFields) => void;
