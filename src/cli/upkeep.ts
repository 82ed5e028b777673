// The commands that change what a store is, and not what it holds.
import { createInterface } from "node:readline/promises";
import type { Command } from "commander";
import type { Address } from "../base/api.ts";
import { invalidRequest } from "../base/errors.ts";
import { pathOf } from "../client/connection.ts";
import { showStatus } from "./admin.ts";
import { print, Session, storeCommand } from "./session.ts";

const UNCHECKED =
  "R2 did not answer, so the first of these writes may be stored already. Export again once it answers.";

async function isConfirmed(name: string, storedBytes: number): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  terminal.setPrompt(`This deletes ${name} and its ${storedBytes} bytes for good. Type its name to go on: `);
  terminal.prompt();
  const { value = "" } = await terminal[Symbol.asyncIterator]().next();
  terminal.close();
  return [name, name.split("/")[1]].includes(value.trim());
}

async function remove(address: Address, { yes }: { yes?: boolean }, command: Command): Promise<void> {
  const session = new Session(command);
  const store = session.store(address);
  const name = `${address.model}/${address.store}`;
  if (!yes) {
    const { storedBytes, bufferedBytes } = await store.status();
    if (!(await isConfirmed(name, storedBytes + Math.round(bufferedBytes))))
      throw invalidRequest(`${name} was not deleted; type its name, or add --yes`);
  }
  await store.delete();
  await session.show({ deleted: true }, [`Deleted ${name}`]);
}

/** The action of a command that posts its flags to the route of its name. */
async function post(address: Address, flags: object, command: Command): Promise<void> {
  const session = new Session(command);
  const path = `${pathOf(address)}/${command.name()}`;
  const request = { body: JSON.stringify(flags), once: command.name() === "takeover" };
  await showStatus(session, JSON.parse(await session.connection.request("POST", path, request)));
}

export function addUpkeepCommands(program: Command): void {
  const add = (name: string, summary: string): Command =>
    storeCommand(program, name, summary, [`millrace ${name} kv/users`]);

  add("delete", "delete a store and all its data, after asking").option("--yes", "do not ask").action(remove);
  add("compact", "merge a store's files as far as they will go").action(post);
  add("drain", "refuse writes and flush everything, before a move").action(post);
  add("resume", "take writes again after a drain").action(post);
  add("takeover", "make this deployment the store's owner, and fence the other")
    .option(
      "--discard-unflushed",
      "drop the writes that this deployment still holds; save them first with `unflushed`",
    )
    .action(post);
  add("unflushed", "print the records that a fenced or failed store holds and R2 does not")
    .option("--writes", "a line for each write and command, with its epoch")
    .action(async (address: Address, { writes }: { writes?: boolean }, command: Command) => {
      const query = { format: writes ? "writes" : "records" };
      let isUnchecked = false;
      const { connection, json } = new Session(command, async (request) => {
        const response = await fetch(request);
        isUnchecked = response.headers.has("millrace-unchecked");
        return response;
      });
      const text = await connection.request("GET", `${pathOf(address)}/unflushed`, { query });
      await print(text === "" ? [] : [text.trimEnd()]);
      if (isUnchecked) console.error(json ? JSON.stringify({ warning: UNCHECKED }) : `Warning: ${UNCHECKED}`);
    });
}
