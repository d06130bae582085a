/** The version in package.json. A library cannot count on being allowed to read that file, so a test compares them. */
export const VERSION = "0.1.0";
