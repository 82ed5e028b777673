// Makes a store from a copy of another, for a clone or a restore.
import { MillraceError, unavailable } from "../../base/errors.ts";
import { changeSettings } from "../../contract/settings.ts";
import { openSnapshot } from "../../contract/store-context.ts";
import { type Copy, renamed, stagedFiles, type Wanted } from "../../manifest/copy.ts";
import { emptyManifest } from "../../manifest/format.ts";
import type { WriterContext } from "../writer-context.ts";
import type { Lifecycle, Opened } from "./lifecycle.ts";

/**
 * Makes the store if all the files of `copy` are staged, and otherwise says which are not. `origin` names the
 * request, so that its retry knows the store as its own.
 *
 * A staged file is deleted only by the collection or the deletion of a store with the id that it is staged for.
 * That store would have taken the slot of our first manifest, so the listing cannot be out of date if we win it.
 */
export async function install(
  context: WriterContext,
  lifecycle: Lifecycle,
  copy: Copy,
  origin: string,
): Promise<Wanted[]> {
  const { manifests, model, owner } = context;
  const checkOurs = (opened: Opened): [] => {
    if (opened.kind === "open" && opened.writer.manifest.origin === origin) return [];
    throw new MillraceError(
      "conflict",
      `the store ${manifests.prefix.slice(0, -1)} exists; choose another name`,
    );
  };
  const opened = await lifecycle.open();
  if (opened.kind !== "absent") return checkOurs(opened);

  const storeId = await manifests.floor();
  const seed = {
    ...renamed(copy, owner, storeId),
    settings: changeSettings(model, copy.settings, {}),
    origin,
  };
  const staged = await stagedFiles(manifests);
  const wanted = seed.files.flatMap(({ name, content }, at) =>
    content !== undefined || staged.has(name) ? [] : { name: copy.files[at]?.name as string, stagedAs: name },
  );
  if (wanted.length > 0) return wanted;

  // A store that this release cannot open is refused, and not made.
  await model.loadImage(openSnapshot(context, { ...emptyManifest(storeId, owner, {}), ...seed }));
  return checkOurs(
    await lifecycle.create(async (id) => {
      if (id === storeId) return seed;
      throw unavailable("a store of that name was made and deleted meanwhile");
    }),
  );
}
