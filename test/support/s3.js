// A real S3 server on loopback: Ceph's gateway, with one monitor and one disk in memory.
import { execFile, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer, request as httpRequest } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freePort } from './redis.js';

const CEPH = join(import.meta.dirname, '../../node_modules/.cache/ceph');
export const isCephInstalled = fs.existsSync(join(CEPH, 'whole'));

/** All that keeps a client on loopback, and away from the machine's own AWS settings. */
export const envFor = (endpoint, user = 'writer') => ({
  AWS_ENDPOINT_URL: endpoint,
  AWS_ENDPOINT_URL_S3: endpoint,
  AWS_ACCESS_KEY_ID: user,
  AWS_SECRET_ACCESS_KEY: `${user}-dummy-secret`,
  AWS_SESSION_TOKEN: '',
  AWS_PROFILE: '',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_EC2_METADATA_DISABLED: 'true',
});

const findFolder = (name) =>
  [join(CEPH, 'usr/lib'), '/usr/lib']
    .flatMap((lib) => ['x86_64-linux-gnu', 'aarch64-linux-gnu'].map((system) => join(lib, system, name)))
    .filter((path) => fs.existsSync(path));

function configFor(dir, monitor, port) {
  const settings = {
    fsid: randomUUID(),
    mon_host: monitor,
    ...{
      public_addr: '127.0.0.1',
      cluster_addr: '127.0.0.1',
      ms_bind_msgr1: false,
      ms_mon_client_mode: 'crc',
    },
    ...{ auth_cluster_required: 'none', auth_service_required: 'none', auth_client_required: 'none' },
    // One copy of everything, in one group, so that it is ready at once.
    ...{ osd_pool_default_size: 1, osd_pool_default_pg_num: 1, osd_pool_default_pgp_num: 1 },
    ...{ osd_pool_default_pg_autoscale_mode: 'off', osd_crush_chooseleaf_type: 0 },
    ...{ mon_data_avail_crit: 0, paxos_propose_interval: 0.05 },
    ...{ osd_objectstore: 'memstore', memstore_device_bytes: 8e9 },
    ...{
      run_dir: dir,
      crash_dir: dir,
      admin_socket: '',
      log_file: '/dev/null',
      mon_cluster_log_to_file: false,
    },
    ...{ mon_data: `${dir}/mon`, osd_data: `${dir}/osd`, rgw_data: `${dir}/rgw`, keyring: '/dev/null' },
    erasure_code_dir: findFolder('ceph/erasure-code')[0],
    plugin_dir: findFolder('ceph')[0],
    osd_class_dir: findFolder('rados-classes')[0],
    ...{
      rgw_frontends: `beast endpoint=127.0.0.1:${port}`,
      rgw_gc_obj_min_wait: 0,
      rgw_gc_processor_period: 5,
      rgw_thread_pool_size: 16,
      debug_rgw: '0/0',
    },
  };
  return {
    ...settings,
    text: ['[global]', ...Object.entries(settings).map((pair) => pair.join(' = ')), ''].join('\n'),
  };
}

/** It has the users `writer` and `reader`. */
export async function startCeph() {
  const dir = fs.mkdtempSync(join(tmpdir(), 'fetchkeep-ceph-'));
  const [monitor, port] = [`[v2:127.0.0.1:${await freePort()}]`, await freePort()];
  const { fsid, text } = configFor(dir, monitor, port);
  for (const name of ['mon', 'osd', 'rgw']) fs.mkdirSync(join(dir, name));
  fs.writeFileSync(join(dir, 'ceph.conf'), text);
  const libraries = [
    ...findFolder(''),
    ...findFolder('ceph'),
    join(CEPH, 'usr/lib'),
    ...findFolder('../../../lib/x86_64-linux-gnu'),
  ];
  const env = {
    PATH: `${CEPH}/usr/bin:/usr/bin:/bin`,
    LD_LIBRARY_PATH: libraries.filter((path) => path.startsWith(CEPH)).join(':'),
    PYTHONPATH: `${CEPH}/usr/lib/python3/dist-packages`,
    CEPH_CONF: join(dir, 'ceph.conf'),
  };
  const daemons = [];
  const run = (command, ...args) => promisify(execFile)(command, args, { env, timeout: 120_000 });
  const serve = (command, ...args) => daemons.push(spawn(command, ['-f', ...args], { env, stdio: 'ignore' }));
  function stop() {
    for (const daemon of daemons) daemon.kill('SIGKILL');
    fs.rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  }
  process.once('exit', stop);

  const [map, disk, url] = [join(dir, 'map'), randomUUID(), `http://127.0.0.1:${port}`];
  await run('monmaptool', '--create', '--fsid', fsid, '--addv', 'a', monitor, map);
  await run('ceph-mon', '--id', 'a', '--mkfs', '--monmap', map);
  serve('ceph-mon', '--id', 'a');
  await run('ceph', 'osd', 'new', disk);
  await run('ceph-osd', '--id', '0', '--mkfs', '--osd-uuid', disk);
  serve('ceph-osd', '--id', '0');
  for (const user of ['writer', 'reader']) {
    const keys = ['--access-key', user, '--secret-key', envFor(url, user).AWS_SECRET_ACCESS_KEY];
    await run('radosgw-admin', 'user', 'create', '--uid', user, '--display-name', user, ...keys);
  }
  serve('radosgw', '--name', 'client.rgw');
  for (let tries = 0; !(await fetch(url).catch(() => undefined))?.ok; tries++) {
    if (tries === 600) throw new Error('Ceph has not started');
    await pause(100);
  }

  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const sdk = await import('@aws-sdk/client-s3');
  const client = new sdk.S3Client({
    endpoint: url,
    region: 'us-east-1',
    credentials: { accessKeyId: 'writer', secretAccessKey: envFor(url).AWS_SECRET_ACCESS_KEY },
    requestChecksumCalculation: 'WHEN_REQUIRED',
  });
  return { url, stop, send: (command, input) => client.send(new sdk[`${command}Command`](input)) };
}

/** Stands between a client and the server. `onRequest` may answer for it, by returning true, or delay the request. */
export async function startProxy(target, onRequest) {
  const server = createServer(async (request, response) => {
    if (await onRequest(request, response)) return;
    const { method, headers, url } = request;
    const forwarded = httpRequest(target + url, { method, headers }, (answer) =>
      answer
        .on('error', () => response.destroy())
        .pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(forwarded.on('error', () => response.destroy()));
    response.on('close', () => response.writableFinished || forwarded.destroy());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { port: server.address().port, stop: () => void server.close().closeAllConnections() };
}
