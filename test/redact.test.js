import { cachedFetch, openCache } from 'fetchkeep';
import { expect, test } from 'vitest';
import { allBytesIn, tempDir } from './support/sandbox.js';

async function stored(...args) {
  const dir = tempDir();
  await cachedFetch(dir, { version: 1 })(function load() {})(...args);
  return { shown: (await openCache(dir).list())[0].args, isOnDisk: allBytesIn(dir).includes('SESAME') };
}

test.each([
  [['X-Api-Key: SESAME'], "'X-Api-Key: ***'"],
  [['Accept: */*\r\nauthorization:Token SESAME'], "'Accept: */*\\x0d\\nauthorization:***'"],
  [['Authorization: Token SESAME'], "'Authorization: ***'"],
  [[['-v', '--password', 'SESAME', 'db']], "['-v', '--password', ***, 'db']"],
  [['--token', 'SESAME'], "'--token', ***"],
  [["psql --password 'open SESAME' db"], "'psql --password *** db'"],
  [["curl -H 'Cookie: SESAME'"], "'curl -H 'Cookie: ***'"],
  [['user=u,password=SESAME,host=h'], "'user=u,password=***'"],
  [['password=a,x=SESAME'], "'password=***'"],
  [['cmd="run password=SESAME" x'], `'cmd="run password=*** x'`],
  [['password="a"SESAME'], "'password=***'"],
  [[[{ name: 'X-Api-Key', value: 'SESAME' }]], "[{name: 'X-Api-Key', value: ***}]"],
  [[{ value: 'SESAME', Key: 'Cookie' }], '{value: ***, Key: ***}'],
  [[{ ParameterKey: 'DbPassword', ParameterValue: 'SESAME' }], '{ParameterKey: ***, ParameterValue: ***}'],
  [[[['Cookie', 'SESAME']]], "[['Cookie', ***]]"],
  [[['Accept', '*/*', 'Api-Key', 'SESAME']], "['Accept', '*/*', 'Api-Key', ***]"],
  [['curl -u ann:SESAME https://host/'], "'curl -u *** https://host/'"],
  [["curl -sSu 'ann:open SESAME' host"], "'curl -sSu *** host'"],
  [['curl -uann:SESAME --proxy-user=bo:SESAME'], "'curl -u*** --proxy-user=***'"],
  [['curl', ['-u', 'ann:SESAME', 'https://host/']], "'curl', ['-u', ***, 'https://host/']"],
  [['curl', '--user', 'ann:SESAME'], "'curl', '--user', ***"],
  [[['curl', '--user=ann:open SESAME']], "['curl', '--user=***']"],
  [['X-Api-Key', 'SESAME'], "'X-Api-Key', ***"],
  [['password="open SESAME" host=h'], "'password=*** host=h'"],
  [['postgres://u:a#SESAME@host/db'], "'postgres://***@host/db'"],
  [['postgres://u:12#SESAME@host/db'], "'postgres://***@host/db'"],
  [['postgres://u:a/b?SESAME@host/db'], "'postgres://***@host/db'"],
])('%j is not on disk', async (args, shown) => {
  expect(await stored(...args)).toEqual({ shown, isOnDisk: false });
});

test.each([
  'http://host:8080/@scope/name',
  'https://host/?ids=1,2&by=a@b.org',
  'Note: 10:30, room: 4',
  'sort --by name',
])('%s is shown as it is', async (text) => {
  expect((await stored(text)).shown).toBe(`'${text}'`);
});

test.each([
  [[{ name: 'price', value: 3 }], "{name: 'price', value: 3}"],
  [[['sort', '-u', 'names.txt']], "['sort', '-u', 'names.txt']"],
  [['git push -u https://host/repo'], "'git push -u https://host/repo'"],
])('%j holds no login, and is shown', async (args, shown) => {
  expect((await stored(...args)).shown).toBe(shown);
});
