// Which function uses which other, which host and which file, by the entries that are current.
import { dirname, normalize, resolve } from 'node:path';
import { runAsync, type Steps } from '../async/steps.js';
import { isExpired } from '../call/lookup/expiry.js';
import { nameOf } from '../call/report/differences.js';
import { digestInput } from '../disk/digest.js';
import { lookOf, stateOf, statOf } from '../disk/file-state.js';
import { shortHash } from '../key/arguments.js';
import { getOrCreate } from '../objects/bounded-map.js';
import type { EntryHeader, UsedFile } from '../store/header.js';
import { kindOfUse } from './dependency-tree.js';
import type { Inventory, Item } from './inventory.js';
import type { GraphNode } from './types.js';

/** A folder with more files or subfolders in use than this stands for them all. */
const MOST_UNFOLDED = 5;

export const isFileNode = ({ kind }: Pick<GraphNode, 'kind'>): boolean =>
  kind === 'file' || kind === 'folder';

/** A file as the latest entry that used it found it. */
interface Use {
  file: UsedFile;
  ranIn: EntryHeader['meta']['ranIn'];
  at: number;
  /** Set for a `file()` in the key, whose state is a short hash of its digest. */
  isInKey: boolean;
}

/** A key may hold only the name of a `file()`, so one that is not found says nothing. */
function* stateNow(
  { file: [, , state, details], isInKey }: Use,
  cacheDir: string,
  path: string,
): Steps<string | undefined> {
  if (!isInKey) return yield* stateOf(cacheDir, path, lookOf(state), details?.except);
  return statOf(path) && shortHash(yield* digestInput(cacheDir, path));
}

/** An entry does not say from which folder a relative path counts. It is this one, or the one that holds the cache. */
async function hasChanged(use: Use, cacheDir: string): Promise<boolean> {
  const [base, path, state] = use.file;
  const folders =
    base === 'script' ? [use.ranIn?.script, dirname(cacheDir)] : [process.cwd(), dirname(cacheDir)];
  let isFound = false;
  for (const folder of new Set(folders)) {
    const now = await runAsync(stateNow(use, cacheDir, resolve(folder ?? '', path)));
    if (now === state) return false;
    isFound ||= now !== undefined;
  }
  return isFound;
}

const isTop = (path: string): boolean => dirname(path) === path;

/** Gives the function that says in which folder a path is shown, if any. The outermost that is full enough wins. */
function foldingOf(paths: string[]): (path: string) => string | undefined {
  const children = new Map<string, Set<string>>();
  for (const path of paths)
    for (let child = path; !isTop(child); child = dirname(child))
      // The working folder takes only its own files, or it would soon hide all else.
      if (child === path || !isTop(dirname(child)))
        getOrCreate(children, dirname(child), () => new Set()).add(child);
  return (path) => {
    let folded: string | undefined;
    for (let folder = path; ; folder = dirname(folder)) {
      const isInReach = !isTop(folder) || (folder === dirname(path) && !children.has(path));
      if (isInReach && (children.get(folder)?.size ?? 0) > MOST_UNFOLDED) folded = folder;
      if (isTop(folder)) return folded;
    }
  };
}

class Graph {
  readonly nodes = new Map<string, GraphNode>();
  private readonly files = new Map<GraphNode, Map<string, Use>>();

  private nodeOf(kind: GraphNode['kind'], name: string, id = `${kind} ${name}`): GraphNode {
    const figures = { entries: 0, computeMs: 0, expired: 0, files: 0, changed: 0 };
    return getOrCreate(this.nodes, id, () => ({ id, kind, name, ...figures, uses: [] }));
  }

  private link(from: GraphNode, { id }: GraphNode): void {
    if (!from.uses.includes(id)) from.uses.push(id);
  }

  add({ name, header, superseded, lifetime }: Item): void {
    if (!header || superseded || header.meta.stateOf) return;
    const { identity, inner = [], from = [], used = [], inputs = {}, ranIn } = header.meta;
    const node = this.nodeOf(identity === undefined ? 'host' : 'function', name);
    node.entries++;
    node.computeMs += header.computeMs;
    node.expired += Number(isExpired(lifetime.expiresAt));
    // What an inner function used belongs to that one, whose own entries may be gone.
    const userOf = (via: string | undefined): GraphNode =>
      via === undefined ? node : this.nodeOf('function', via);
    for (const { name, ttlFrom, via } of inner)
      this.link(userOf(via), this.nodeOf(ttlFrom === 'function' ? 'function' : 'host', name));
    for (const [kind, name] of from) this.link(node, this.nodeOf(kind, name));
    const inKey = Object.entries(inputs).flatMap(([label, hash]): UsedFile[] =>
      label.startsWith('file ') ? [['cwd', nameOf(label), hash]] : [],
    );
    for (const file of [...inKey, ...used]) {
      if (file[3]?.wrote) continue;
      const uses = getOrCreate(this.files, userOf(file[3]?.via), () => new Map());
      const path = normalize(file[1]).replace(/(?<=.)[\\/]$/, '');
      if ((uses.get(path)?.at ?? 0) <= header.createdAt)
        uses.set(path, { file, ranIn, at: header.createdAt, isInKey: inKey.includes(file) });
    }
  }

  /** A file is a node for each function, since it may have changed for one of them only. */
  async addFiles(isShown: (node: GraphNode) => boolean, cacheDir: string): Promise<void> {
    for (const [user, uses] of [...this.files].filter(([each]) => isShown(each))) {
      const paths = [...uses.keys()].sort();
      const folderOf = foldingOf(paths);
      for (const path of paths) {
        const [folder, isFile] = [folderOf(path), kindOfUse(uses.get(path)!.file) !== 'folder'];
        const [kind, name] = [folder === undefined && isFile ? 'file' : 'folder', folder ?? path] as const;
        const node = this.nodeOf(kind, name, `${user.id} ${kind} ${name}`);
        this.link(user, node);
        node.files += Number(isFile);
        node.changed += Number(await hasChanged(uses.get(path)!, cacheDir));
      }
    }
  }
}

/** With `name`, only that function or host and what it uses. It is then the first. */
export async function graphOf(
  inventory: Inventory,
  cacheDir: string,
  name: string | undefined,
): Promise<GraphNode[]> {
  const graph = new Graph();
  await inventory.pages((items) => items.forEach((item) => graph.add(item)));
  function reached(): Set<GraphNode> {
    const all = [...graph.nodes.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
    const nodes = new Set(all.filter((node) => !isFileNode(node) && (name ?? node.name) === node.name));
    for (const { uses } of nodes) for (const id of uses) nodes.add(graph.nodes.get(id)!);
    return nodes;
  }
  const shown = reached();
  await graph.addFiles((node) => shown.has(node), cacheDir);
  return [...reached()].map((node) => ({ ...node, computeMs: Math.round(node.computeMs) }));
}
