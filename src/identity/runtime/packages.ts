import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';

const PACKAGE_FOLDER = /.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/.][^\\/]*)/;

/** A package in `node_modules`. Its code is not followed: its version and content count, with those of its dependencies. */
export class InstalledPackage {
  readonly name: string;
  readonly folder: string;
  private readonly manifest: { version?: string; dependencies?: object; optionalDependencies?: object };
  private reached?: Set<InstalledPackage>;

  constructor(name: string, folder: string) {
    this.name = name;
    this.folder = folder;
    this.manifest =
      attempt(() => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as object) ?? {};
  }

  /** Itself, and all that it depends on. Optional ones are left out, since they differ between platforms. */
  withDependencies(): Set<InstalledPackage> {
    if (this.reached) return this.reached;
    const reached = new Set<InstalledPackage>([this]);
    for (const { manifest, folder } of reached) {
      for (const name of Object.keys(manifest.dependencies ?? {})) {
        const found = Object.hasOwn(manifest.optionalDependencies ?? {}, name)
          ? undefined
          : resolvePackage(name, folder);
        if (found) reached.add(found);
      }
    }
    return (this.reached = reached);
  }

  /** Whether directly, which is found without reading the manifests of all the others. */
  dependsOn(other: InstalledPackage): boolean {
    return (
      Object.hasOwn(this.manifest.dependencies ?? {}, other.name) &&
      resolvePackage(other.name, this.folder) === other
    );
  }

  versions(): string {
    return [...this.withDependencies()]
      .map(({ name, manifest }) => `${name}@${manifest.version}`)
      .sort()
      .join();
  }
}

const byFolder = new Map<string, InstalledPackage | undefined>();
const byRealFolder = new Map<string, InstalledPackage>();

/** Nothing for a link that leads out of `node_modules`: a workspace package is edited like the user's other code. */
export function installedPackageAt(path: string): InstalledPackage | undefined {
  const folder = PACKAGE_FOLDER.exec(path)?.[0];
  if (folder === undefined) return undefined;
  if (!byFolder.has(folder)) {
    const [real, name] = PACKAGE_FOLDER.exec(attempt(() => realpathSync.native(folder)) ?? folder) ?? [];
    if (real && name && !byRealFolder.has(real))
      byRealFolder.set(real, new InstalledPackage(name.replace('\\', '/'), real));
    byFolder.set(folder, byRealFolder.get(real ?? ''));
  }
  return byFolder.get(folder);
}

/** The package that a specifier such as `'a/b.js'` names, as seen from a folder. */
export function resolvePackage(specifier: string, from: string): InstalledPackage | undefined {
  if (specifier.includes('/node_modules/')) return installedPackageAt(specifier);
  const name = /^(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? '';
  if (process.versions.pnp) {
    // Yarn PnP has no `node_modules` to walk up, though each package's own path has one.
    const yarn = load('pnpapi') as { resolveToUnqualified(name: string, from: string): string | null };
    const folder = attempt(() => yarn.resolveToUnqualified(name, join(from, '/')));
    if (folder) return installedPackageAt(folder);
  }
  for (let folder = from, last = ''; folder !== last; [folder, last] = [dirname(folder), folder]) {
    const candidate = join(folder, 'node_modules', name);
    if (byFolder.has(candidate) || existsSync(candidate)) return installedPackageAt(candidate);
  }
  return undefined;
}
