import { connect, type Socket } from "node:net";
import type { Clock } from "../../runtime/base/clock.ts";
import type { Log } from "../../runtime/base/log.ts";
import { Fifo } from "../../runtime/queues/fifo.ts";
import { encodeFrame, FrameDecoder, PONG } from "./osmo_frames.ts";

/** How a command ended. After `unanswered` it may or may not have taken effect. */
export interface ControlResult {
  readonly type: "ok" | "error" | "unanswered";
  /** One line of printable ASCII, or the reason for no answer. */
  readonly text: string;
}

interface ControlCommand {
  readonly text: string;
  settle(result: ControlResult): void;
}

/** OsmoHLR queues 100 replies for a connection and silently drops the rest. */
const MAX_IN_FLIGHT = 64;
const TICK_MS = 500;
/** Three seconds of silence: callers hear of it before the node's five-second timeout. */
const STALL_TICKS = 6;
/**
 * A minute. A stalled HLR still reads an abandoned socket when it wakes, and those old commands could overtake newer
 * ones on a second socket. So a silent connection is kept long after its callers have been told.
 */
const HANG_UP_TICKS = 120;
const CONNECT_TICKS = 10;

/**
 * A pipelined connection to OsmoHLR's control interface that reconnects for ever. Commands take effect in the order
 * given: they share one socket, and when that fails, all that wait fail with it. The caller bounds how many wait.
 */
export class OsmoControl {
  readonly #address: { host: string; port: number };
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #waiting = new Fifo<ControlCommand>();
  readonly #inFlight = new Map<string, ControlCommand>();
  #socket: Socket | undefined;
  #outage: string | undefined = "not connected yet";
  #lastId = 0;
  #silentTicks = 0;
  #cancelTick: (() => void) | undefined;
  #onChange: (() => void) | undefined;

  constructor(address: { host: string; port: number }, clock: Clock, log: Log) {
    this.#address = address;
    this.#clock = clock;
    this.#log = log;
  }

  /** Why commands cannot be taken now, if so. */
  get outage(): string | undefined {
    return this.#outage;
  }

  /** Resolves when the first attempt to connect has ended, either way. */
  open(): Promise<void> {
    return new Promise((resolve) => {
      this.#onChange = resolve;
      this.#tick();
    });
  }

  /** Sets a variable. Neither argument may hold a space. */
  set(variable: string, value: string): Promise<ControlResult> {
    return new Promise((settle) => {
      if (this.#outage !== undefined) {
        settle({ type: "unanswered", text: this.#outage });
        return;
      }
      this.#waiting.push({ text: `${variable} ${value}`, settle });
      this.#send();
    });
  }

  /** Gives up the commands that have not been sent. */
  dropWaiting(reason: string): void {
    while (this.#waiting.size > 0) this.#waiting.shift()!.settle({ type: "unanswered", text: reason });
  }

  /** Hangs up for good. */
  close(): void {
    this.#cancelTick?.();
    this.#outage = "the gateway has stopped"; // Set first, since this is no outage to warn of.
    this.#hangUp(this.#outage);
  }

  /** Silence is counted in ticks, not by the time of day, so that a stall of this process is not blamed on the HLR. */
  #tick(): void {
    this.#cancelTick = this.#clock.after(TICK_MS, () => this.#tick());
    if (this.#socket === undefined) {
      this.#dial();
      return;
    }
    const { connecting } = this.#socket;
    this.#silentTicks = connecting || this.#inFlight.size > 0 ? this.#silentTicks + 1 : 0;
    if (this.#silentTicks >= (connecting ? CONNECT_TICKS : HANG_UP_TICKS)) this.#hangUp("it does not answer");
    else if (this.#silentTicks === STALL_TICKS) this.#fail("it does not answer");
  }

  #dial(): void {
    const socket = this.#socket = connect(this.#address);
    const decoder = new FrameDecoder();
    const end = (reason: string): void => {
      if (this.#socket === socket) this.#hangUp(reason);
    };
    this.#silentTicks = 0;
    socket.setNoDelay(true).setKeepAlive(true, 10_000);
    socket.on("connect", () => this.#heard());
    socket.on("error", (error: Error & { code?: string }) => end(error.code ?? "the connection failed"));
    socket.on("close", () => end("it closed the connection"));
    socket.on("data", (chunk: Uint8Array) => {
      for (const frame of decoder.push(chunk)) {
        if (this.#socket !== socket) return;
        if (frame.type === "ping") socket.write(PONG);
        else this.#receive(frame.text);
      }
      this.#send();
    });
  }

  #send(): void {
    while (this.#inFlight.size < MAX_IN_FLIGHT && this.#waiting.size > 0) {
      const command = this.#waiting.shift()!;
      this.#lastId = this.#lastId % 999_999_999 + 1;
      const id = String(this.#lastId);
      this.#inFlight.set(id, command);
      this.#socket!.write(encodeFrame(`SET ${id} ${command.text}`));
    }
  }

  #receive(reply: string): void {
    const [, verb, id, text] = /^(SET_REPLY|ERROR) (\S+) ?(.{0,200})/.exec(reply.replace(/[^ -~]/g, " ")) ?? [];
    if (id === undefined || text === undefined) return; // A trap: news that nobody asked for.
    const command = this.#inFlight.get(id);
    if (command === undefined) {
      this.#hangUp(`it sent a reply to no command: ${text}`);
      return;
    }
    this.#inFlight.delete(id);
    this.#heard();
    command.settle({ type: verb === "ERROR" ? "error" : "ok", text: text.trim() });
  }

  #heard(): void {
    this.#silentTicks = 0;
    this.#setOutage(undefined);
  }

  /** Commands in flight keep their places, since their replies may yet come. */
  #fail(reason: string): void {
    this.#setOutage(reason);
    for (const command of this.#inFlight.values()) command.settle({ type: "unanswered", text: reason });
    this.dropWaiting(reason);
  }

  #hangUp(reason: string): void {
    const socket = this.#socket;
    this.#socket = undefined;
    socket?.destroy();
    this.#fail(reason);
    this.#inFlight.clear();
  }

  #setOutage(reason: string | undefined): void {
    if (reason === this.#outage) return;
    this.#outage = reason;
    if (reason === undefined) this.#log("info", "the HLR is reachable", this.#address);
    else this.#log("warn", "the HLR is unreachable; answering 503 until it is back", { ...this.#address, reason });
    this.#onChange?.();
  }
}
