import type { Command } from "commander";
import { parseHostPort } from "../../nats/host_port.ts";
import { startOsmoGateway } from "../../switches/osmo_gateway.ts";
import { type NatsFlags, openDeviceSession, withNatsFlags } from "../session.ts";

interface GatewayFlags extends NatsFlags {
  readonly ctrl: string;
  readonly subject: string;
}

/** Adds `gateway osmo-hlr`. */
export function addGateway(program: Command): void {
  const command = program.command("gateway").description("connect a real switch").command("osmo-hlr")
    .summary("drive OsmoHLR")
    .description("Answer a switch's subject by driving OsmoHLR's control interface. Run one gateway per subject.")
    .requiredOption("--ctrl <host:port>", "the HLR's control interface, such as 127.0.0.1:4259")
    .requiredOption("--subject <subject>", "what to answer, such as hlr.591");
  withNatsFlags(command).action(async (flags: GatewayFlags) => {
    const { ctrl, subject } = flags;
    parseHostPort(ctrl, "--ctrl");
    await using session = await openDeviceSession(flags, "gateway");
    const gateway = await startOsmoGateway(session.connection, { ctrl, subject, log: session.log });
    await session.runUntilStopped([subject]);
    await gateway.stop();
  });
}
